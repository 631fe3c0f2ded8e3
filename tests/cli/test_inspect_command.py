import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.ingest.builders import grid as netcdf_grid
from tests.pipeline import builders
from tests.pipeline.builders import grid, refusal


def test_inspect_says_what_was_read(tmp_path):
    data = grid()
    data["x"][:, 0, 0] = np.nan
    data["y"][2] = np.nan
    data.to_netcdf(tmp_path / "data.nc")
    text = builders.climvar("inspect", tmp_path / "data.nc", warns="2001-03").stdout
    rows = {line.split()[0]: line.split()[1:] for line in text.splitlines() if line}
    assert "2001-01 to 2012-12, 144 months" in text
    assert "2 latitudes x 4 longitudes" in text
    assert float(rows["x"][1]) == pytest.approx(np.nanmean(data.x), rel=1e-5)
    assert rows["x"][0] == "K"
    assert rows["x"][4] == "0", "a place with no data is no gap"
    assert rows["y"][4] == "8"
    assert "x: no data at 1 of 8 places" in text
    assert "y: no data in 2001-03" in text


def test_inspect_takes_the_flags_for_reading(tmp_path):
    levels = xr.concat([grid() * 0 + 1, grid() * 0 + 2], pd.Index([85000.0, 50000.0], name="plev"))
    levels.to_netcdf(tmp_path / "levels.nc")
    assert "50000" in refusal("inspect", tmp_path / "levels.nc")
    text = builders.climvar(
        "inspect", tmp_path / "levels.nc", "--select", "plev=50000", "--variables", "y"
    ).stdout
    assert [line.split()[2] for line in text.splitlines() if line.startswith(("x ", "y "))] == ["2"]


def test_dates_are_given_at_the_step_and_in_the_calendar(tmp_path):
    file = netcdf_grid(tmp_path / "a.nc", [1, 2, 3], time=[58.0, 59, 60], time_attrs={"calendar": "360_day"})
    printed = builders.climvar("inspect", file, "--step", "day").stdout
    assert "2001-02-29 to 2001-03-01, 3 days of the 360_day calendar" in printed
