"""Stations that each have their own times, put on one time axis.

This covers the ragged and incomplete arrays of the CF conventions' discrete sampling geometries.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from climvar.core.errors import InputError
from climvar.core.units import angle_unit
from climvar.ingest.gridded.fill_values import Decoder, FillCodes, decoded

_ENCODING_ATTRS = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "bounds")


class _StationIndex(NamedTuple):
    """The dimension of the stations, and each observation's position along it."""

    dim: Hashable
    positions: np.ndarray


def _station_index(stored: xr.Dataset, time: xr.Variable, label: str) -> _StationIndex | None:
    """The station of each observation, or None if the stations already share a time axis."""
    if time.ndim == 2:
        station = min(
            time.dims, key=lambda dim: not any(_is_position(v, dim) for v in stored.variables.values())
        )
        numbers = xr.Variable(station, np.arange(time.sizes[station])).set_dims(time.sizes)
        return _StationIndex(station, numbers.values)
    for variable in stored.variables.values():
        if (variable.attrs.get("sample_dimension"),) == time.dims:
            if variable.values.min() < 0 or variable.values.sum() != time.size:
                raise InputError(
                    f"The row sizes in {label} do not add up to its observations. Fetch it again."
                )
            return _StationIndex(variable.dims[0], np.repeat(np.arange(variable.size), variable.values))
        if variable.attrs.get("instance_dimension") in stored.dims and variable.dims == time.dims:
            return _StationIndex(variable.attrs["instance_dimension"], variable.values)
    return None


def _is_position(variable: xr.Variable, dim: Hashable) -> bool:
    return variable.dims == (dim,) and angle_unit(str(variable.attrs.get("units", ""))) == "degree"


def _without_encoding(variable: xr.Variable) -> dict[str, object]:
    return {
        key: value
        for key, value in variable.attrs.items()
        if key not in _ENCODING_ATTRS and "valid_" not in key
    }


def on_one_time_axis(stored: xr.Dataset, time_name: Hashable, missing: FillCodes, label: str) -> xr.Dataset:
    """A ragged or padded station file as (time, station). Any other file is returned as it is."""
    time = stored.variables[time_name]
    index = _station_index(stored, time, label)
    if index is None:
        return stored
    station, count = index.dim, stored.sizes[index.dim]
    stamps = decoded(time)
    used = np.isfinite(stamps) & (index.positions >= 0) & (index.positions < count)
    axis, rows = np.unique(stamps[used], return_inverse=True)
    columns = index.positions[used]
    if len(np.unique(rows * count + columns)) < len(rows):
        raise InputError(f"{label} has two observations for one station and time. Remove the repeats.")
    result = stored.drop_dims([dim for dim in time.dims if dim != station])
    result = result.assign_coords({time_name: (time_name, axis, _without_encoding(time))})
    for name, variable in stored.variables.items():
        observed = set(variable.dims) == set(time.dims) and variable.dtype.kind in "fiu"
        if observed and name != time_name and "instance_dimension" not in variable.attrs:
            decoder = Decoder(variable.attrs, variable.dtype, missing)
            values = np.full((len(axis), count), np.nan, decoder.dtype)
            values[rows, columns] = decoder(variable.transpose(*time.dims).values[used])
            decoder.report(f"{name!r} in {label}")
            result[name] = ((time_name, station), values, _without_encoding(variable))
    return result


def on_shared_stamps(table: xr.Dataset) -> xr.Dataset:
    """Stations that report once a month, or once a day, each at its own moment, get the same stamps."""
    if all(size == 1 for dim, size in table.sizes.items() if dim != "time"):
        return table
    for unit in ("M8[M]", "M8[D]"):
        stamps = table["time"].values.astype(unit)
        starts = np.unique(stamps, return_index=True)[1]
        if 3 <= len(starts) < len(stamps) and all(
            np.add.reduceat(array.notnull().transpose("time", ...).values, starts).max() <= 1
            for array in table.data_vars.values()
        ):
            return table.assign_coords(time=stamps.astype("M8[s]"))
    return table
