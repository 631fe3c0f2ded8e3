"""The caller's own xarray and pandas objects, put in the form of a file so that the same rules apply."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeAlias

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from climvar.core.calendars import calendar_of, to_days
from climvar.core.errors import InputError
from climvar.core.system.netcdf import NETCDF_LOCK
from climvar.core.time_axis import without_time_zone
from climvar.ingest.gridded.fill_values import unpacked_limits

DataObject: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series
_LINKS = (
    "bounds",
    "climatology",
    "coordinates",
    "grid_mapping",
)  # decoding moves these out of the attributes


@dataclass(frozen=True, eq=False)
class Given:
    """An object passed in place of a path. `label` is its name in messages."""

    label: str
    data: DataObject


@contextmanager
def open_given(data: xr.Dataset | xr.DataArray) -> Iterator[xr.Dataset]:
    """A copy that shares the values, decoded or not. Lazy ones may come from the NetCDF library, so it is held."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="values" if data.name is None else data.name)
    stacked = [dim for dim in data.dims if isinstance(data.indexes.get(dim), pd.MultiIndex)]
    data = without_time_zone(data.reset_index(stacked))
    with NETCDF_LOCK, _scheduler(data):
        variables = {str(name): _as_stored(variable) for name, variable in data.variables.items()}
        coords = {str(name): variables.pop(str(name)) for name in data.coords}
        yield xr.Dataset(variables, coords, dict(data.attrs))


def _scheduler(data: xr.Dataset) -> AbstractContextManager[Any]:
    """Dask's default threads would work outside the lock, or wait for it for ever. A chosen scheduler is kept."""
    if not any(variable.chunks for variable in data.variables.values()):
        return nullcontext()
    import dask

    return dask.config.set(scheduler=dask.config.get("scheduler", None) or "synchronous")


def _as_stored(variable: xr.Variable) -> xr.Variable:
    encoding = variable.encoding
    attrs = {key: encoding[key] for key in _LINKS if encoding.get(key)} | variable.attrs
    if isinstance(variable.dtype, pd.api.extensions.ExtensionDtype):  # from DataFrame.to_xarray
        column = pd.Series(variable.to_base_variable().data)
        numeric = pd.api.types.is_numeric_dtype(column)
        values = column.to_numpy(float, na_value=np.nan) if numeric else column.to_numpy(str)
        return xr.Variable(variable.dims, values, attrs)
    if variable.dtype.kind == "m":
        unit = "days" if encoding.get("units") == "days" and variable.ndim > 1 else "hours"
        length = np.timedelta64(24 if unit == "days" else 1, "h")
        return xr.Variable(variable.dims, variable.values / length, attrs | {"units": unit})
    if variable.dtype == object and variable.size and isinstance(variable.values.flat[0], cftime.datetime):
        dates = variable.values
        attrs |= {"units": "days since 1970-01-01", "calendar": calendar_of(dates)}
        return xr.Variable(variable.dims, to_days(dates), attrs)
    if {"scale_factor", "add_offset", "_Unsigned"} & encoding.keys():
        attrs = unpacked_limits(attrs, encoding)
    copy = variable.to_base_variable().copy(deep=False)
    copy.attrs = attrs
    if variable.chunks:
        copy.encoding = {"preferred_chunks": {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}}
    return copy


def frame_text(frame: pd.DataFrame | pd.Series, label: str) -> str:
    """A table as CSV text. Its index becomes columns, unless it only numbers the rows."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("values" if frame.name is None else frame.name)
    if frame.columns.nlevels > 1:
        raise InputError(
            f"{label} has several levels of column names. Move all but one to rows with stack()."
        )
    if frame.empty:
        raise InputError(f"{label} is empty. Check the steps that made it.")
    points = getattr(frame, "geometry", None) if hasattr(frame, "to_crs") else None
    if points is not None and (points.geom_type == "Point").all():
        degrees = points.to_crs(4326) if points.crs else points
        frame = pd.DataFrame(frame.drop(columns=points.name))
        if not any(str(name).lower().startswith("lat") for name in frame.columns):
            frame = frame.assign(lat=degrees.y.to_numpy(), lon=degrees.x.to_numpy())
    index = frame.index
    if index.names == [None] and index.inferred_type in (
        "datetime64",
        "datetime",
        "date",
        "period",
        "string",
    ):
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named) if named else frame).to_csv(index=False, lineterminator="\n")
