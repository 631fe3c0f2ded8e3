"""Checks on monthly Datasets, and their variables as cubes: plain (member, time, cell) arrays.

A cell is a location or a grid cell. A grid's cells are numbered row by row.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, listing, warn
from climvar.core.time_axis import MONTH, without_time_zone

DIMENSIONS = ("member", "time", "location", "lat", "lon")


def require_dataset(data: object) -> None:
    """Raise unless `data` is a Dataset with dates along `time`."""
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"An xarray Dataset is needed, not a {type(data).__name__}. "
            "Read files with open_data; for a DataArray, call .to_dataset()."
        )
    if not data.sizes.get("time") or data["time"].dtype.kind != "M" or data["time"].isnull().any():
        raise InputError("The data has no time dimension of datetime64 dates. Read it with open_data.")


def series_names(data: xr.Dataset) -> list[Hashable]:
    """The names of the variables that are numbers over time. A warning names the others."""
    bounds = data["time"].attrs.get("bounds", "time_bnds")
    names = [
        name
        for name, variable in data.data_vars.items()
        if "time" in variable.dims and variable.dtype.kind in "fiub" and name != bounds
    ]
    if not names:
        raise InputError("The data has no variable that is a number over time. Read it with open_data.")
    if others := [name for name in data.data_vars if name not in names]:
        warn(f"Left out {listing(others)}: not a series of numbers over time.")
    return names


def checked_series(data: xr.Dataset) -> xr.Dataset:
    """The variables that are numbers over time, all on the same dimensions, in order of time."""
    require_dataset(data)
    data, names = without_time_zone(data), series_names(data)
    for name in names:
        if extra := [dim for dim in data[name].dims if dim not in DIMENSIONS]:
            raise InputError(
                f"{name} has the dimension {listing(extra)}, which is none of {listing(DIMENSIONS)}. "
                "Read the file with open_data, choosing a level with select= if need be."
            )
    if empty := [dim for dim, size in data[names].sizes.items() if not size]:
        raise InputError(f"The data is empty along {listing(empty)}. Check how it was selected.")
    data = xr.broadcast(data[names])[0] if len({data[name].dims for name in names}) > 1 else data[names]
    if "member" in data.dims and "member" not in data.coords:
        data = data.assign_coords(member=np.arange(data.sizes["member"]))
    ordered = data if data.indexes["time"].is_monotonic_increasing else data.sortby("time")
    return ordered.transpose(*DIMENSIONS, missing_dims="ignore")


def with_every_month(data: xr.Dataset) -> xr.Dataset:
    """Sorted monthly data, dated on the first of each month, with absent months added as NaN."""
    months = MONTH.numbers(data["time"].values)
    spacing = np.diff(months)
    if (spacing == 0).any():
        repeated = month_labels(months[1:][spacing == 0])[0]
        raise InputError(
            f"The data is not monthly: {repeated} has several time steps. "
            "Read it with open_data, which averages daily and hourly values to months."
        )
    if len(spacing) > 1 and np.gcd.reduce(spacing) > 1:
        raise InputError(
            f"The data is not monthly: its steps are {spacing.min()} months apart. "
            "Give prepare the monthly values, or pass this data straight to fit."
        )
    data = data.assign_coords(time=MONTH.start_dates(months))
    all_months = np.arange(months[0], months[-1] + 1)
    if len(all_months) == len(months):
        return data
    absent = month_labels(np.setdiff1d(all_months, months))
    warn(f"The data has no time step for {listing(absent)}; these are gaps (NaN).")
    return data.reindex(time=MONTH.start_dates(all_months))


def month_labels(months: np.ndarray) -> np.ndarray:
    """Numbered months as text for messages, such as "2001-03"."""
    return np.datetime_as_string(MONTH.start_dates(months), unit="M")


def space_dims(data: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """The dimensions that run over cells."""
    return [dim for dim in DIMENSIONS[2:] if dim in data.dims]


def per_cell(data: xr.Dataset, coord: str) -> np.ndarray:
    """A coordinate's value at each cell, flat; NaN where the data lacks it."""
    sizes = {dim: data.sizes[dim] for dim in space_dims(data)}
    variable = data[coord].variable if coord in data.coords else xr.Variable((), np.nan)
    return variable.set_dims(sizes).values.ravel()


def to_cube(variable: xr.DataArray) -> np.ndarray:
    """A float64 copy of the values, as (member, time, cell)."""
    values = variable.transpose(*DIMENSIONS, missing_dims="ignore").values
    return values.astype(float).reshape(variable.sizes.get("member", 1), variable.sizes["time"], -1)


def from_cube(cube: np.ndarray, like: xr.Dataset, attrs: dict) -> xr.Variable:
    """The inverse of `to_cube`, on the members and cells of `like`."""
    dims = [dim for dim in DIMENSIONS if dim in like.dims]
    return xr.Variable(dims, cube.reshape([-1 if dim == "time" else like.sizes[dim] for dim in dims]), attrs)


def empty_like(like: xr.Dataset, time: np.ndarray) -> xr.Dataset:
    """A Dataset with no variables, with the attributes and locations of `like`, at other times."""
    coords = {name: coord.variable for name, coord in like.coords.items() if "time" not in coord.dims}
    return xr.Dataset(coords={"time": time, **coords}, attrs=dict(like.attrs))
