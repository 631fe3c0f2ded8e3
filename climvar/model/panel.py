"""A (time, location) Dataset, checked and turned into plain arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, listing, unknown
from climvar.core.geodesy import location_positions
from climvar.core.time_axis import without_time_zone
from climvar.preprocess import recipe_of
from climvar.preprocess.cubes import series_names

DIMENSIONS = ("member", "time", "location")


@dataclass(frozen=True)
class Clock:
    """`ticks` numbers the time steps, so that a lag is a difference of 1 and never spans an absent step.

    `months` holds each step's calendar month, and `months_per_step` its length; None where they do not apply.
    """

    ticks: np.ndarray
    months: np.ndarray | None
    months_per_step: int | None

    def predecessors(self, lag: int) -> np.ndarray:
        """The position of the step `lag` before each step, or -1."""
        found = np.searchsorted(self.ticks, self.ticks - lag)
        return np.where(self.ticks[found] == self.ticks - lag, found, -1)

    def regular_terms(self, steps: np.ndarray) -> dict[str, np.ndarray]:
        """Orthonormal columns (steps, n) for the "seasonal cycle", where there are dates, and for the "trend"."""
        terms = {"trend": (self.ticks[steps] - self.ticks[steps].mean())[:, None]}
        if self.months is not None:
            terms = {"seasonal cycle": self.months[steps, None] == np.unique(self.months[steps]), **terms}
        return {
            name: columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-9)
            for name, columns in terms.items()
        }


def checked_panel(data: xr.Dataset) -> xr.Dataset:
    """The numeric series of `data`, in memory and in order of time, as ([member,] time, location)."""
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"An xarray Dataset is needed, not a {type(data).__name__}. Read files with open_data."
        )
    lat, lon = location_positions(data)
    if not {"time", "location"} <= set(data.dims):
        raise InputError(
            f"The data has the dimensions {listing(data.dims)}, and needs time and location. "
            "Pass it through sample_locations, or rename its dimensions."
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
        variables[str(name)] = data[name].variable.set_dims(dims).compute().copy()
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


def read_clock(panel: xr.Dataset) -> Clock:
    """Find the step of the time axis: whole months where the dates allow it, else its smallest spacing."""
    time = panel["time"]
    repeated = panel.indexes["time"].duplicated()
    if repeated.any() or time.isnull().any():
        raise InputError(
            f"The time axis has a repeated or empty step ({time.values[repeated.argmax()]}). "
            "Read the data with open_data, which merges repeats."
        )
    months, elapsed = None, time.values - time.values[0] if time.dtype.kind in "Mmfiu" else None
    if time.dtype.kind == "M" or hasattr(time.values[0], "calendar"):
        months = time.dt.month.values
        counted = time.dt.year.values * 12 + months
        if (np.diff(counted) > 0).all():
            steps = recipe_of(panel)
            step = steps.step.months if steps else max(int(np.gcd.reduce(np.diff(counted))), 1)
            return Clock((counted - counted[0]) // step, months, step)
        elapsed = time.values - time.values[0]
    if elapsed is None:
        raise InputError(
            "The time coordinate holds neither dates nor numbers. Convert it with pandas.to_datetime."
        )
    ticks = np.asarray(elapsed / np.diff(elapsed).min(), float) if len(elapsed) > 1 else np.zeros(1)
    if np.abs(ticks - ticks.round()).max() > 0.2:
        raise InputError(
            "The time steps are uneven, so a lag has no fixed length. Resample them, or read the data with open_data."
        )
    return Clock(ticks.round().astype(np.int64), months, None)
