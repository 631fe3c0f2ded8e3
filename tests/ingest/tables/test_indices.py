"""NOAA's index tables: small ones written here, and the real ones against NumPy's and pandas' readers."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from climvar import DataWarning, InputError, load, open_data
from climvar.cli import main
from climvar.ingest.tables import read_table
from tests.ingest.builders import grid, months, stations

PSL = """\
        2001        2002
 2001  -9.90   1.25   2.50   3.00   4.00   5.00   6.00   7.00   8.00   9.00  10.00  11.00
 2002  -1.50  -9.90  -3.00  -4.00  -5.00  -6.00  -7.00  -8.00  -9.00 -10.00  -9.90  -9.90
  -9.9
  A made-up index
  1981-2010 base period
"""
PSL_VALUES = [1.25, 2.5, *range(3, 12), -1.5, np.nan, *range(-3, -11, -1)]
HEADER = "YEAR   JAN   FEB   MAR   APR   MAY   JUN   JUL   AUG   SEP   OCT   NOV   DEC\n"
CPC = (
    f"SEA LEVEL PRESS\n   ANOMALY\n\n{HEADER}2001   2.0  -4.0{'-999.9' * 10}\n"
    f"SEA LEVEL PRESS\n   STANDARDIZED    DATA\n\n{HEADER}2001   1.0  -2.0   3.0{'-999.9' * 9}\n"
)
ONI = (
    " SEAS  YR   TOTAL   ANOM\n  OND 2001  26.30  -0.37\n  NDJ 2001  26.08  -0.53\n  DJF 2002  26.00  -0.60\n"
)


@pytest.mark.parametrize(
    "content",
    [
        PSL,
        PSL.replace("\n", "\r\n\r\n").encode("utf-16"),
        "My copy\n" + PSL,
        PSL.replace(".", ","),
        "\n".join(",".join(line.split()) + ",," for line in PSL.splitlines()),
        "\n".join(";".join(line.split()).replace(".", ",") for line in PSL.splitlines()),
        "\n".join(line + "," for line in PSL.splitlines()),
    ],
    ids=["plain", "utf-16", "title", "decimal commas", "csv", "semicolons", "trailing commas"],
)
def test_psl_table_with_its_own_missing_code(read, content):
    data = read(content, "made.up.data")
    assert list(data) == ["made"]
    assert_array_equal(data.made, PSL_VALUES)
    assert months(data)[0] == "2001-02"
    assert months(data)[-1] == "2002-10"


def test_another_code_can_be_declared(read):
    assert np.isnan(read(PSL, "x.data", missing=2.5).x.sel(time="2001-03").item())


@pytest.mark.parametrize(
    "text, message",
    [
        (PSL[: PSL.index("  -9.9\n")], "missing code does not follow the row on line 3"),
        (PSL.replace("   2.50", ""), "line 2 has 11 values"),
        (PSL.replace("2.50", "2.5x"), "line 2: '2.5x' in column 'MAR' is not a number"),
        (PSL.replace(" 2002  -1.50", " 2001  -1.50"), "lines 2 and 3: 'x' has two values"),
        (PSL + PSL, "line 8: a row of values lies outside"),
        ("2001 2001\n2001" + " -9.9" * 12 + "\n-9.9\n", "nothing but its missing code"),
        (CPC.replace("ANOMALY", "MY NOTES"), "line 5: a row of values lies outside"),
        (CPC.replace("STANDARDIZED", "MY NOTES"), "line 10: a row of values lies outside"),
        (CPC + CPC, "two tables titled ANOMALY"),
        (CPC[:-20], "line 10 has 9 values"),
        (ONI.replace("NDJ", "DEC"), "line 3: 'DEC' in column 'SEAS' is not a three-month season"),
    ],
    ids=lambda value: value[:25],
)
def test_a_damaged_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, "x.data")


def test_each_of_cpcs_tables_is_a_variable(read):
    data = read(CPC, "soi.txt")
    assert list(data) == ["soi", "soi_standardized"]
    assert_array_equal(data.to_dataarray(), [[2, -4, np.nan], [1, -2, 3]])


def test_a_season_is_dated_by_its_middle_month(read):
    with pytest.warns(DataWarning, match="running mean.*next month"):
        data = read(ONI, "oni.ascii.txt")
    assert list(data) == ["oni"]
    assert months(data) == ["2001-11", "2001-12", "2002-01"]
    assert_array_equal(data.oni, [-0.37, -0.53, -0.6])


def test_a_running_mean_in_psls_layout_brings_the_same_warning(read):
    with pytest.warns(DataWarning, match="running mean.*next month"):
        read(PSL, "oni.data")


def test_each_anom_column_belongs_to_the_region_before_it(read):
    data = read("YR MON NINO1+2 ANOM NINO3.4 ANOM\n2001 1 24.0 -0.2 26.5 0.1\n2001 2 25.0 -0.7 26.6 0.2\n")
    first = {name: variable[0].item() for name, variable in data.items()}
    assert first == {"nino12": 24, "nino12_anom": -0.2, "nino34": 26.5, "nino34_anom": 0.1}


@pytest.mark.parametrize("write", [grid, stations])
def test_an_index_is_at_every_location_of_the_region(nc, tmp_path, write):
    lat, lon = [10.0, 11.0, 40.0], [20.0, 21.0, 22.0]
    write(nc, np.arange(36 * (9 if write is grid else 3)), lat, lon)
    (tmp_path / "enso.data.gz").write_bytes(gzip.compress(PSL.encode()))
    with pytest.warns(DataWarning, match="No values of 'enso' in 3 of 12 months"):
        data = open_data([nc, tmp_path / "enso.data.gz"], region=(0, 30, 0, 20), years=2002)
    by_location = data.enso.values.reshape(12, -1).T
    assert len(by_location) == (6 if write is grid else 2)
    assert_array_equal(by_location, [[*PSL_VALUES[11:], np.nan, np.nan]] * len(by_location))
    assert data.enso.attrs == {"long_name": "A made-up index", "spatial_pattern": "none"}


def test_an_index_as_a_pipelines_path(nc, tmp_path):
    rng = np.random.default_rng(0)
    grid(nc, rng.normal(size=(120, 2, 2)), [40.0, 41.0], [-100.0, -99.0])
    rows = [f"{year} " + " ".join(f"{x:.2f}" for x in rng.normal(size=12)) for year in range(1999, 2013)]
    (tmp_path / "enso.data").write_text("\n".join(["1999 2012", *rows, "-99.99"]))
    fit = {"lam": 0.1, "mu": 0, "c": 1, "pooling": False}
    keys = {
        "data": [{"path": nc.name}, {"path": "enso.data"}],
        "analyses": {"main": {"prepare": {"period": "month", "difference": False}, "fit": fit}},
    }
    (tmp_path / "study.yaml").write_text(json.dumps(keys))
    with pytest.raises(SystemExit) as ended:
        main(["run", str(tmp_path / "study.yaml"), "--out", str(tmp_path / "out")])
    assert ended.value.code == 0
    parts = {part["kind"]: part for part in json.loads((tmp_path / "out" / "run.json").read_text())["parts"]}
    patterns = {item["name"]: item["spatial_pattern"] for item in parts["sample"]["sample"]["variables"]}
    assert patterns == {"v": None, "enso": "none"}
    [stored] = (tmp_path / "out" / parts["fit"]["folder"]).glob("*.nc")
    assert list(load(stored).variables) == ["v", "enso"]


@pytest.mark.parametrize(
    "name, code, december_1997",
    [
        ("us_divisions/nina34.data", -99.99, 28.89),
        ("indices/soi.data", -99.99, -1.6),
        ("indices/nao.data", -99.9, -0.98),
        ("indices/pdo.data", -9.9, 0.67),
        ("indices/amon.us.data", -99.99, 0.148),
    ],
)
def test_real_psl_files(shared_data, name, code, december_1997):
    path = shared_data / name
    first, last = np.loadtxt(path, max_rows=1, dtype=int)
    values = np.loadtxt(path, skiprows=1, max_rows=last - first + 1)[:, 1:].ravel()
    dates = pd.date_range(f"{first}-01", periods=len(values), freq="MS")
    index = open_data(path)[path.name.split(".")[0]].squeeze("location")
    assert_array_equal(index, values[values != code])
    assert_array_equal(index.time, dates[values != code])
    assert index.sel(time="1997-12").item() == december_1997


def test_real_oni(shared_data):
    path = shared_data / "indices/oni.ascii.txt"
    with pytest.warns(DataWarning, match="running mean"):
        oni = read_table(path).oni
    assert_array_equal(oni, np.loadtxt(path, skiprows=1, usecols=3))
    assert oni.sel(time="1950-01").item() == -1.53
    assert oni.sel(time="1997-12").item() == 2.39


def test_real_soi(shared_data):
    path = shared_data / "indices/soi.txt"
    rows = [line for line in path.read_text().splitlines() if line[:4].isdecimal()]
    values = np.genfromtxt(rows, delimiter=[4] + [6] * 12)[:, 1:].reshape(2, -1)
    data = read_table(path)
    assert_array_equal(data.to_dataarray(), values[:, values[0] != -999.9])
    assert data.sel(time="1997-12-01").to_dataarray().values.tolist() == [-1.6, -1.0]


def test_real_regional_ssts(shared_data):
    path = shared_data / "indices/sstoi.indices.txt"
    data = read_table(path)
    assert_array_equal(data.to_dataarray().T, np.loadtxt(path, skiprows=1)[:, 2:])
    assert data.nino34.sel(time="1997-12").item() == 28.74


def test_real_index_beside_real_stations(shared_data):
    folder = shared_data / "us_divisions"
    data = open_data(
        [folder / "nclimdiv_1895-2016.nc", folder / "nina34.data"],
        variables=["precipitation", "nina34"],
        region=(-110, -80, 25, 40),
        years=(1950, 2016),
    )
    assert data.sizes["location"] > 100
    xr.testing.assert_equal(data.nina34.min("location"), data.nina34.max("location"))
    assert_array_equal(data.nina34.sel(time="1950-01-01"), np.full(data.sizes["location"], 24.55))
    assert data.nina34.attrs["spatial_pattern"] == "none"
