"""Providers' own files, against values that were read from them by other means."""

import numpy as np
import pandas as pd
import pytest

from climvar import DataWarning, InputError
from climvar.ingest.tables import read_table

GIOVANNI = "nasa/g4.areaAvgTimeSeries.NLDAS_FORA0125_H_2_0_SWdown.20170101-20230601.125W_25N_67W_53N.csv"


@pytest.mark.parametrize(
    ("name", "variable", "value"), [("16var", "TMP", -65), ("18var", "DIR", 1925.571942)]
)
def test_north_america_table(shared_data, name, variable, value):
    path = shared_data / f"north_america_1990_2002/monthly_{name}.csv"
    data = read_table(path)
    assert dict(data.sizes) == {"time": 156, "location": 125}
    site = data.isel(location=(data.lat == 45.475) & (data.lon == -99.75))
    assert site[variable].sel(time="2001-01").item() == value
    rows = pd.read_csv(path).sort_values(["YEAR", "MONTH", "LAT", "LONG"])
    assert list(data) == list(rows.columns[4:])
    for column in data:
        np.testing.assert_allclose(data[column].to_numpy().ravel(), rows[column], rtol=1e-14)


@pytest.mark.parametrize(("name", "value"), [("tmp", -4.9), ("pre", 37.2), ("cld", 62.8), ("wet", 9.17)])
def test_wide_site_tables(shared_data, name, value):
    folder = shared_data / "cru_sites"
    data = read_table(
        folder / f"{name}.1901.2019-ForestGEO_sites-6-03.csv", sites=folder / "ForestGEO_site_data.csv"
    )
    assert dict(data.sizes) == {"time": 1428, "location": 69}
    harvard = data[name].sel(location="Harvard_Forest")
    assert harvard.sel(time="2001-01").item() == pytest.approx(value, abs=1e-5)
    assert (harvard.lat.item(), harvard.lon.item()) == (42.5388, -72.1755)


def test_a_wide_table_asks_for_its_coordinates(shared_data):
    with pytest.raises(InputError, match=r"does not say where they are.*sites="):
        read_table(shared_data / "cru_sites/wet.1901.2019-ForestGEO_sites-6-03.csv")


@pytest.mark.parametrize(
    ("name", "value", "first", "last"),
    [
        ("co2_mm_gl.csv", 370.69, "1979-01", "2025-05"),
        ("ch4_mm_gl.csv", 1772.89, "1983-07", "2025-04"),
        ("n2o_mm_gl.csv", 316.30, "2001-01", "2025-04"),
        ("co2_mm_gl.txt", 370.69, "1979-01", "2025-09"),
        ("ch4_mm_gl.txt", 1772.88, "1983-07", "2026-04"),
        ("n2o_mm_gl.txt", 316.30, "2001-01", "2026-04"),
        ("co2_mm_mlo.txt", 370.76, "1958-03", "2026-07"),
        ("co2_mm_gl_old_layout.txt", 370.52, "1980-01", "2015-11"),
        ("co2_mm_mlo_old_layout.txt", 370.59, "1958-03", "2018-04"),
        ("co2_mhd_surface-flask_1_ccgg_month.txt", 373.97, "1991-06", "2016-12"),
        ("ch4_mhd_surface-flask_1_ccgg_month.txt", 1849.51, "1991-06", "2016-12"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*NOAA had too few measurements")
def test_gas_series_whatever_the_file_is_called(shared_data, tmp_path, name, value, first, last):
    renamed = tmp_path / "download"
    renamed.write_bytes((shared_data / "noaa_gml" / name).read_bytes())
    data, gas = read_table(renamed), name[:3]
    assert list(data) == [gas]
    assert data[gas].dims == ("time",)
    assert data[gas].sel(time="2001-01").item() == value
    assert list(data.indexes["time"][[0, -1]].strftime("%Y-%m")) == [first, last]
    assert data[gas].attrs["units"] == ("ppm" if gas == "co2" else "ppb")
    assert data[gas].attrs["spatial_pattern"] == "none"


def test_mauna_loa_gaps_stay_gaps_and_interpolation_is_announced(shared_data):
    old = read_table(shared_data / "noaa_gml/co2_mm_mlo_old_layout.txt").co2.to_series()
    gaps = ["1958-06", "1958-10", "1964-02", "1964-03", "1964-04", "1975-12", "1984-04"]
    assert list(old.index[old.isna()].strftime("%Y-%m")) == gaps
    with pytest.warns(DataWarning, match="1975-12, 1984-04 and interpolated"):
        read_table(shared_data / "noaa_gml/co2_mm_mlo.txt")


def test_marine_boundary_layer(shared_data):
    co2 = read_table(shared_data / "noaa_gml/co2_GHGreference.275669481_surface.txt").co2
    assert dict(co2.sizes) == {"time": 1873, "lat": 41}
    assert co2.sel(time=np.datetime64("2000-01-01"), lat=0).item() == 368.634
    np.testing.assert_allclose(co2.lat[[0, 10, 30, 40]], [-90, -30, 30, 90])
    steps_a_month = co2.indexes["time"][:-1].to_period("M").value_counts()
    assert set(steps_a_month) == {4}
    assert co2.attrs["spatial_pattern"] == "zonal"


def test_giovanni(shared_data):
    flux = read_table(shared_data / GIOVANNI)["mean_NLDAS_FORA0125_H_2_0_SWdown"]
    assert flux.shape == (56232,)
    assert flux.sel(time=np.datetime64("2017-01-01T18:00")).item() == 324.022308


def test_power(shared_data):
    data = read_table(shared_data / "nasa/POWER_Regional_Monthly_1984_2022.csv")
    assert dict(data.sizes) == {"time": 468, "lat": 4, "lon": 5}
    assert data.TS.sel(time="2001-01", lat=-1.25, lon=39.25).item() == 29.19
    assert {name: data[name].units for name in data} == {
        "TS": "degC",
        "QV2M": "g/kg",
        "T2M_RANGE": "degC",
        "PRECTOTCORR": "mm/day",
        "PRECTOTCORR_SUM": "mm",
    }


def test_the_old_cru_text_grid_is_refused(shared_data):
    with pytest.raises(InputError, match=r"CRU TS 2.1 text grid.*NetCDF"):
        read_table(shared_data / "cru_other/sample-cru-ts-file.pre")
