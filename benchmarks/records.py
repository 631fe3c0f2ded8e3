"""Long real records with known answers. docs/evidence.md says where each is from."""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

import climvar
from benchmarks.common import ROOT

_FOLDER = Path(os.environ.get("CLIMATE_RECORDS", ROOT.parent / "shared/data"))
_FILES = {
    "divisions": ("us_divisions/nclimdiv_1895-2016.nc", ["temperature", "precipitation", "soil_moisture"]),
    "rivers": ("mopex/mopex_complete_1950-2000.nc", ["precipitation", "streamflow", "tmax"]),
    "North Pacific": ("north_pacific/sst_slp_wind_1950-2018.nc", ["sst", "slp", "uwnd", "vwnd"]),
}


def path_of(name: str) -> Path:
    if not (_FOLDER / name).exists():
        sys.exit(f"{_FOLDER / name} is absent. docs/evidence.md says where it is from; set CLIMATE_RECORDS.")
    return _FOLDER / name


@cache
def record(name: str) -> xr.Dataset:
    """A monthly record as (time, location)."""
    file, variables = _FILES[name]
    return climvar.sample_locations(climvar.open_data(path_of(file), variables=variables))


def window(data: xr.Dataset, first: int, years: int) -> xr.Dataset:
    return data.sel(time=slice(str(first), str(first + years - 1)))


def nearest(data: xr.Dataset) -> climvar.SpatialGraph:
    return climvar.spatial_graph(data, neighbors=8)


def cube(data: xr.Dataset) -> np.ndarray:
    """(time, variable, location)."""
    return np.stack([series.values for series in data.values()], axis=1).astype(float)


def with_values(data: xr.Dataset, values: np.ndarray) -> xr.Dataset:
    """The coordinates and names of `data`, on (time, variable, location) `values`."""
    variables = {name: (("time", "location"), values[:, i]) for i, name in enumerate(data)}
    return xr.Dataset(variables, data.drop_vars("undo_cell", errors="ignore").coords)
