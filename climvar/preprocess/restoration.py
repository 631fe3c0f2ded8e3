"""Restoration: from prepared values back to the original units."""

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, listing, unknown, warn
from climvar.preprocess import cubes
from climvar.preprocess.state import CELL, State, decode_state, require_recipe


def restore(prepared: xr.Dataset) -> xr.Dataset:
    """Undo `prepare`, also after selecting variables, locations or times, or saving to NetCDF.

    Parameters
    ----------
    prepared : xarray.Dataset
        The result of `prepare`, with its attributes and its coordinate `undo_cell` intact.

    Returns
    -------
    xarray.Dataset
        The same layout, in the original units. Aggregated periods stay as they are. If `prepared`
        still starts where it did, the time step that differencing dropped comes back too.

    Raises
    ------
    InputError
        If the data was not prepared, or was joined from separately prepared parts.

    Examples
    --------
    >>> from climvar import prepare
    >>> time = xr.date_range("2001-01", periods=4, freq="MS")
    >>> data = xr.Dataset({"tmp": ("time", [3.0, 1.0, 4.0, 1.5])}, {"time": time})
    >>> restore(prepare(data, period="month", deseasonalize=False)).tmp.values
    array([3. , 1. , 4. , 1.5])
    """
    recipe = require_recipe(prepared)
    numbers = recipe.step.numbers(prepared["time"].values)
    states = {name: decode_state(prepared, name) for name in prepared.data_vars}
    from_start = recipe.difference and all(state.first == numbers[0] - 1 for state in states.values())
    leading = numbers[: int(from_start)] - 1
    variables = {}
    for name, state in states.items():
        levels = _levels(prepared[name], state)
        if from_start:
            levels = np.concatenate([state.levels_at(leading), levels], axis=1)
        variables[name] = cubes.from_cube(levels, prepared, state.attrs)
    time = recipe.step.start_dates(np.concatenate([leading, numbers]))
    return cubes.empty_like(prepared, time).drop_vars(CELL).assign(variables)


def restore_future(future: xr.Dataset, prepared: xr.Dataset) -> xr.Dataset:
    """Give original units and dates to values that continue a prepared Dataset.

    Parameters
    ----------
    future : xarray.Dataset
        Values in prepared units for the time steps right after `prepared` ends. It has any of the variables
        of `prepared`, over `time` and the same locations, and may have more dimensions, such as draws.
    prepared : xarray.Dataset
        The result of `prepare`. Differences are added up from its last level.

    Returns
    -------
    xarray.Dataset
        `future` in the original units, with dates along `time`.

    Warns
    -----
    DataWarning
        If differences follow a gap, where the result is NaN.
    """
    recipe = require_recipe(prepared)
    numbers = recipe.step.numbers(prepared["time"].values[-1:]) + np.arange(1, future.sizes["time"] + 1)
    dims = cubes.space_dims(prepared)
    if any(future.sizes.get(dim) != prepared.sizes[dim] for dim in dims):
        raise InputError("The future values are not at the prepared locations. Select the same ones in both.")
    variables, without_last_level = {}, []
    for name, variable in future.data_vars.items():
        if name not in prepared.data_vars:
            raise unknown("variable", name, prepared.data_vars)
        state = decode_state(prepared, name)
        ordered = variable.variable.transpose(..., "time", *dims)
        cube = ordered.values.reshape(-1, len(numbers), len(state.transform.scale))
        values = state.transform.undo(cube, numbers)
        levels = xr.Variable(ordered.dims, values.reshape(ordered.shape))
        if recipe.difference:
            last = _levels(prepared[name].isel(time=[-1]), state)
            if (np.isnan(last) & np.isfinite(values).any(axis=(0, 1))).any():
                without_last_level.append(name)
            levels = levels.cumsum("time", skipna=False) + cubes.from_cube(last, prepared, {}).isel(time=0)
        variables[name] = levels.transpose(..., *variable.dims)
        variables[name].attrs = state.attrs
    if without_last_level:
        warn(
            f"The last {recipe.period} of {listing(without_last_level)} is a gap at some locations. Changes have no "
            "level to start from there, so the result is NaN. End the data earlier, or use difference=False."
        )
    return (
        cubes.empty_like(future, recipe.step.start_dates(numbers))
        .drop_vars(CELL, errors="ignore")
        .assign(variables)
    )


def scale_of(prepared: xr.Dataset, name: str, time: np.ndarray | None = None) -> xr.DataArray:
    """The size of one prepared unit in the original units, at each location.

    Parameters
    ----------
    prepared : xarray.Dataset
        The result of `prepare`.
    name : str
        One of its variables.
    time : ndarray of dates, optional
        Give the scale at these dates, which may lie beyond the record. It varies only with
        `normalize="seasonal"`; without `time`, the result is then the whole year's standard deviation.

    Returns
    -------
    xarray.DataArray
        Over (location) or (lat, lon), after `time` if that is given. It is 1 if the data was not normalised,
        and 0 for a constant series.
    """
    if name not in prepared.data_vars:
        raise unknown("variable", name, prepared.data_vars)
    state = decode_state(prepared, name)
    cells = prepared[CELL].transpose(*cubes.space_dims(prepared))
    units = {"units": state.attrs["units"]} if "units" in state.attrs else {}
    scale = state.transform.scale
    if time is not None:
        cells = cells.expand_dims(time=np.asarray(time))
        scale = state.transform.scale_at(state.transform.recipe.step.numbers(cells["time"].values)).copy()
    return xr.DataArray(scale.reshape(cells.shape), cells.coords, cells.dims, name, units).drop_vars(CELL)


def _levels(variable: xr.DataArray, state: State) -> np.ndarray:
    """A prepared variable in original units, (member, time, cell)."""
    recipe = state.transform.recipe
    numbers = recipe.step.numbers(variable["time"].values)
    levels = state.transform.undo(cubes.to_cube(variable), numbers)
    if state.levels is None:
        return levels
    use_stored = state.transform.scale == 0
    if recipe.difference:
        before = state.levels_at(numbers - 1)
        levels, use_stored = levels + before, use_stored | np.isnan(before)
    return np.where(use_stored, state.levels_at(numbers), levels)
