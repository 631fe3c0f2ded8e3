"""Providers' own files, against values read from them by other means."""

import zipfile
from importlib.resources import files

import numpy as np
import pytest
import xarray as xr

from climvar import DataWarning, InputError, open_data
from tests.ingest.builders import months

CRU = {
    "cld": 88.4,
    "dtr": 4.0,
    "frs": 24.37,
    "pet": 0.2,
    "pre": 27.5,
    "tmn": -3.2,
    "tmp": -1.2,
    "tmx": 0.8,
    "vap": 5.2,
    "wet": 14.1,
}


def value_at(array, lat, lon, month):
    distance = abs(array.lat - lat) + abs(array.lon - lon)
    assert distance.min() < 0.01
    return array.isel(distance.argmin(...)).isel(time=months(array).index(month)).item()


def test_demo_data():
    data = open_data(files("climvar") / "data" / "nasa_langley_1995_2000.nc")
    assert dict(data.sizes) == {"time": 72, "lat": 24, "lon": 24}
    assert value_at(data.temperature, 36.2, -113.8, "1995-01") == pytest.approx(272.1)
    assert data.cloudlow.isnull().sum() == 110
    assert not any(variable.encoding for variable in data.variables.values())


def test_all_ten_cru_variables(shared_data):
    data = open_data(shared_data / "cru_ts404_strided/*.nc")
    assert {name: value_at(data[name], 60.25, 20.25, "2001-01") for name in data} == pytest.approx(CRU)
    assert (data.to_array().notnull().sum(["lat", "lon"]) == 6).all()


@pytest.mark.parametrize(
    ("pattern", "names", "lat", "lon", "month", "expected"),
    [
        ("cru_other/*.gz", ["wet"], 60.25, 20.25, "2001-01", [15.75]),
        ("cru_other/*Glacier*", ["pre", "tmp"], 60.75, -139.25, "2001-01", [52.5, -11.1]),
        ("noaa_psl/sst.mnmean.nc", ["sst"], 0, -120, "2015-12", [27.9608]),
        ("era5/*expver.nc", ["u100", "v100"], 43, 5, "2001-01", [-0.25856]),
        ("era5/data_stream*", ["tp", "t2m"], 21, 105.75, "2010-07", [0.00845718, 303.5264]),
        ("calendars_grids/tas_*", ["tas"], 35, -172.5, "2006-01", [285.5506]),
        ("calendars_grids/tos_*", ["tos"], 1.56, -79.5, "1930-01", [24.0954]),
    ],
)
def test_check_values(shared_data, pattern, names, lat, lon, month, expected):
    data = open_data(shared_data / pattern)
    assert list(data) == names
    found = [value_at(data[name], lat, lon, month) for name in names[: len(expected)]]
    assert found == pytest.approx(expected, rel=2e-5)


def test_a_pressure_level(shared_data):
    data = open_data(shared_data / "calendars_grids/o3_*", select={"plev": 50000})
    assert value_at(data.o3, 10.5, 0.625, "1900-01") == pytest.approx(3.59136e-08, rel=1e-5)


def test_a_climatology(shared_data):
    with pytest.warns(DataWarning, match="climatology"):
        data = open_data(shared_data / "noaa_psl/air.mon.ltm.nc")
    assert list(data) == ["air"]
    assert value_at(data.air, 45, -100, "0001-01") == pytest.approx(-7.7579, abs=1e-4)


def test_a_gaussian_grid(shared_data):
    assert value_at(open_data(shared_data / "noaa_psl/lsmask*").lsmask, 44.7611, -99.375, "0001-01") == -1


def test_giovanni(shared_data):
    (array,) = open_data(shared_data / "nasa/g4*.nc").values()
    assert array.sel(time="2001-07").item() == pytest.approx(5.33021, abs=1e-5)


def test_the_zip_that_era5_comes_in(shared_data, tmp_path):
    with zipfile.ZipFile(tmp_path / "era5.nc", "w") as archive:
        for path in sorted(shared_data.glob("era5/data_stream*")):
            archive.write(path, path.name)
    data = open_data(tmp_path / "era5.nc", years=2010)
    assert (data.tp.units, data.t2m.units, data.sizes["time"]) == ("m/day", "K", 12)
    assert value_at(data.t2m, 21, 105.75, "2010-07") == pytest.approx(303.5264)


def test_preliminary_era5_months_are_there(shared_data):
    data = open_data(shared_data / "era5/*expver.nc")
    assert months(data)[-1] == "2021-10"
    assert data.u100.notnull().all()


def test_hourly_era5_agrees_with_xarray(shared_data):
    path = shared_data / "era5/era5_hourly_packed_int16.nc"
    with pytest.warns(DataWarning, match="2018-06 to 2019-01"):
        data = open_data(path)
    expected = xr.load_dataset(path).sortby("latitude").resample(time="MS").mean(skipna=False)
    for name in expected:
        np.testing.assert_allclose(data[name], expected[name], rtol=1e-6)


def test_a_daily_rotated_grid_agrees_with_xarray(shared_data):
    (path,) = shared_data.glob("calendars_grids/psl_*")
    daily = xr.load_dataset(path).psl.sel(rlat=-1.375, rlon=-6.375, time="2006-01")
    assert daily[0] == pytest.approx(102167.86)
    assert value_at(open_data(path).psl, 48.956, 8.268, "2006-01") == pytest.approx(daily.mean().item())


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("nasa/MERRA2*SUB.nc", "too little of 2020-01"),
        ("nasa/MERRA2*.nc4", "has no dates"),
        ("noaa_psl/hgt_djf.nc", "every 365 days"),
        ("calendars_grids/A1B*", "every 360 days"),
    ],
)
def test_clear_refusals(shared_data, pattern, message):
    with pytest.raises(InputError, match=message):
        open_data(shared_data / pattern)


def test_a_variable_missing_for_a_quarter_of_the_months_is_kept(shared_data):
    with pytest.warns(DataWarning, match="'UV' in 39 of 156 months"):
        assert len(open_data(shared_data / "north_america_1990_2002/monthly_18var.csv")) == 18


def test_grids_join_global_and_zonal_gases(shared_data):
    patterns = ["era5/*avgua.nc", "noaa_gml/ch4_mm_gl.txt", "noaa_gml/co2_GHG*"]
    data = open_data([shared_data / pattern for pattern in patterns], years=(2005, 2010), resolution=2.5)
    assert data.to_array().notnull().all()
    assert (data.ch4.spatial_pattern, data.co2.spatial_pattern) == ("none", "zonal")
    assert (data.co2.mean(["time", "lon"]).diff("lat") > 0).all()
