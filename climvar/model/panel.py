"""A Dataset over time and locations, checked and turned into plain arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, listing, unknown
from climvar.core.geodesy import location_positions
from climvar.core.time_axis import TimeAxis, without_time_zone
from climvar.preprocess import recipe_of
from climvar.preprocess.cubes import series_names
from climvar.space.grids import grid_of, is_grid

DIMENSIONS = ("member", "time", "location")


def checked_panel(data: xr.Dataset, copy: bool = True) -> xr.Dataset:
    """The numeric series of `data`, in memory and in order of time, as ([member,] time, location).

    A grid gives its cells that have data for every variable. Without `copy`, the values may be the caller's own.
    """
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"An xarray Dataset is needed, not a {type(data).__name__}. Read files with open_data."
        )
    if is_grid(data):
        data = grid_of(data)[0].stack(data)
    lat, lon = location_positions(data)
    if not {"time", "location"} <= set(data.dims):
        raise InputError(
            f"The data has the dimensions {listing(data.dims)}, and needs time with location, or with lat and lon. "
            "Read it with open_data, or rename its dimensions."
        )
    if not data.sizes["time"]:
        raise InputError("Too few time steps: the data has none. Check the years that were selected.")
    data = without_time_zone(data)
    if "location" in data.indexes and data.indexes["location"].nlevels > 1:
        data = data.reset_index("location")
    data = data.assign_coords(
        {
            name: ("location", np.broadcast_to(values, data.sizes["location"]), data[name].attrs)
            for name, values in (("lat", lat), ("lon", lon))
        }
    )
    data = data.assign_coords(
        {dim: np.arange(data.sizes[dim]) for dim in DIMENSIONS if dim in data.dims and dim not in data.coords}
    )
    names = series_names(data)
    dims = {dim: data.sizes[dim] for dim in DIMENSIONS if dim in data.dims}
    variables = {}
    for name in names:
        if extra := [dim for dim in data[name].dims if dim not in DIMENSIONS]:
            raise InputError(
                f"{name} has the extra dimension {listing(extra)}. Choose one level, with select= in open_data."
            )
        variables[str(name)] = data[name].variable.set_dims(dims).compute().copy(deep=copy)
        if np.isinf(variables[str(name)].values).any():
            raise InputError(f"{name} holds infinite values. Replace them with NaN, which marks a gap.")
    coords = {name: _storable(coord) for name, coord in data.coords.items() if set(coord.dims) <= set(dims)}
    panel = xr.Dataset(variables, coords, dict(data.attrs))
    return panel if panel.indexes["time"].is_monotonic_increasing else panel.sortby("time")


def _storable(coord: xr.DataArray) -> xr.Variable:
    """Labels of mixed types, such as names with a blank among them, become text, which a fit file can hold."""
    if coord.dtype.kind != "O" or coord.name == "time":
        return coord.variable.compute()
    text = np.where(coord.isnull(), "", np.vectorize(str, otypes=[object])(coord.values))
    return xr.Variable(coord.dims, text, coord.attrs)


def labelled_position(panel: xr.Dataset, label: Any) -> int:
    """Where along `location` the label is."""
    labels = panel["location"].values.tolist()
    if np.ndim(label) or label not in labels:
        raise unknown("location", label, labels)
    if labels.count(label) > 1:
        raise InputError(
            f"{labels.count(label)} locations are labelled {label!r}. Give each its own label, and fit again."
        )
    return labels.index(label)


def series_array(panel: xr.Dataset) -> np.ndarray:
    """(variable, location, member, time), float64."""
    shape = (panel.sizes.get("member", 1), panel.sizes["time"], panel.sizes["location"])
    cube = np.empty((len(panel.data_vars), shape[2], *shape[:2]))
    for index, series in enumerate(panel.data_vars.values()):
        cube[index] = series.values.reshape(shape).transpose(2, 0, 1)
    return cube


def time_axis_of(panel: xr.Dataset) -> TimeAxis:
    """The panel's time axis. Prepared data states its step; that of other data is inferred from its stamps."""
    recipe = recipe_of(panel)
    return TimeAxis.of(panel["time"], recipe.step if recipe else None)


def uniform_variables(data: xr.Dataset) -> tuple[str, ...]:
    """The variables that are the same at every location."""

    def is_uniform(series: xr.DataArray) -> bool:
        values = series.values.astype(float, copy=False)
        if (~np.isnan(values)).sum(axis=-1).max() < 2:  # never seen at two places at once
            return False
        across = np.nan_to_num(np.fmax.reduce(values, axis=-1) - np.fmin.reduce(values, axis=-1)).max()
        return bool(across <= 1e-9 * (np.fmax.reduce(values, axis=None) - np.fmin.reduce(values, axis=None)))

    return tuple(
        str(name)
        for name, series in data.items()
        if series.attrs.get("spatial_pattern") == "none" or is_uniform(series)
    )


def uniform_drivers(data: xr.Dataset, drivers: Sequence[str] | None) -> tuple[str, ...]:
    """The drivers that are one series: the same at every location, gaps included."""
    gaps = {name: np.isnan(data[name].values) for name in drivers or ()}
    alike = [name for name, missing in gaps.items() if (missing == missing[..., :1]).all()]
    return uniform_variables(data[alike])
