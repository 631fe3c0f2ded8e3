"""From prepared values back to original units."""

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, listing, unknown, warn
from climvar.preprocess import cubes
from climvar.preprocess.state import CELL, State, decode, require_steps


def restore(prepared: xr.Dataset) -> xr.Dataset:
    """Undo `prepare`, also after selecting variables, places or times, or saving to NetCDF.

    The result has the same layout, in the original units. Quarters and seasons stay quarters and seasons.
    If `prepared` still starts where it did, the step that differencing cost comes back too.

    >>> from climvar import prepare
    >>> time = xr.date_range("2001-01", periods=4, freq="MS")
    >>> data = xr.Dataset({"tmp": ("time", [3.0, 1.0, 4.0, 1.5])}, {"time": time})
    >>> restore(prepare(data, period="month", deseasonalize=False)).tmp.values
    array([3. , 1. , 4. , 1.5])
    """
    steps = require_steps(prepared)
    numbers = steps.step.numbers(prepared["time"].values)
    states = {name: decode(prepared, name) for name in prepared.data_vars}
    from_start = steps.difference and all(state.first == numbers[0] - 1 for state in states.values())
    leading = numbers[: int(from_start)] - 1
    variables = {}
    for name, state in states.items():
        levels = _levels(prepared[name], state)
        if from_start:
            levels = np.concatenate([state.levels_at(leading), levels], axis=1)
        variables[name] = cubes.from_cube(levels, prepared, state.attrs)
    time = steps.step.start_dates(np.concatenate([leading, numbers]))
    return cubes.frame(prepared, time).drop_vars(CELL).assign(variables)


def restore_future(future: xr.Dataset, prepared: xr.Dataset) -> xr.Dataset:
    """Original units and dates for prepared-unit values of the steps right after `prepared` ends.

    `future` has any of its variables, over `time` and the same locations, and may have more dimensions
    (such as draws). Differences add up from the last level of `prepared`.
    """
    steps = require_steps(prepared)
    numbers = steps.step.numbers(prepared["time"].values[-1:]) + np.arange(1, future.sizes["time"] + 1)
    dims = cubes.space_dims(prepared)
    if any(future.sizes.get(dim) != prepared.sizes[dim] for dim in dims):
        raise InputError("The future values are not at the prepared locations. Select the same ones in both.")
    variables, unanchored = {}, []
    for name, variable in future.data_vars.items():
        if name not in prepared.data_vars:
            raise unknown("variable", name, prepared.data_vars)
        state = decode(prepared, name)
        ordered = variable.variable.transpose(..., "time", *dims)
        cube = ordered.values.reshape(-1, len(numbers), len(state.transform.scale))
        values = state.transform.undo(cube, numbers)
        levels = xr.Variable(ordered.dims, values.reshape(ordered.shape))
        if steps.difference:
            last = _levels(prepared[name].isel(time=[-1]), state)
            if (np.isnan(last) & np.isfinite(values).any(axis=(0, 1))).any():
                unanchored.append(name)
            levels = levels.cumsum("time", skipna=False) + cubes.from_cube(last, prepared, {}).isel(time=0)
        variables[name] = levels.transpose(..., *variable.dims)
        variables[name].attrs = state.attrs
    if unanchored:
        warn(
            f"The last {steps.period} of {listing(unanchored)} is a gap at some locations. Changes have no "
            "level to start from there, so the result is NaN. End the data earlier, or use difference=False."
        )
    return (
        cubes.frame(future, steps.step.start_dates(numbers))
        .drop_vars(CELL, errors="ignore")
        .assign(variables)
    )


def scale_of(prepared: xr.Dataset, name: str) -> xr.DataArray:
    """Original units per prepared unit at each location: 1 if not normalised, 0 for a constant series."""
    if name not in prepared.data_vars:
        raise unknown("variable", name, prepared.data_vars)
    state = decode(prepared, name)
    cells = prepared[CELL].transpose(*cubes.space_dims(prepared))
    units = {"units": state.attrs["units"]} if "units" in state.attrs else {}
    return xr.DataArray(
        state.transform.scale.reshape(cells.shape), cells.coords, cells.dims, name, units
    ).drop_vars(CELL)


def _levels(variable: xr.DataArray, state: State) -> np.ndarray:
    """A prepared variable in original units, (member, time, cell)."""
    steps = state.transform.steps
    numbers = steps.step.numbers(variable["time"].values)
    levels = state.transform.undo(cubes.to_cube(variable), numbers)
    if state.levels is None:
        return levels
    lost = state.transform.scale == 0
    if steps.difference:
        before = state.levels_at(numbers - 1)
        levels, lost = levels + before, lost | np.isnan(before)
    return np.where(lost, state.levels_at(numbers), levels)
