"""Running a fit forward: forecasts with intervals, and impulse responses."""

from collections.abc import Iterator
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse, special

from climvar.core.errors import InputError, listing, warn
from climvar.core.geodesy import haversine_km, match_locations, place_name
from climvar.core.validation import require_level, require_variable, require_whole
from climvar.model.panel import Clock, checked_panel, labelled_position, read_clock, series_array
from climvar.preprocess import prepare_like, recipe_of, restore_future, scale_of
from climvar.preprocess.state import prepared_names
from climvar.space import sample_locations

if TYPE_CHECKING:
    from climvar.model.result import Fit

_WARM_UP = 12  # steps run before the end of the data, to bridge gaps among the starting values
_FAR_KM = 1000


def forecast(fit: "Fit", steps: int, data: xr.Dataset | None, level: float) -> xr.Dataset:
    require_whole("steps", steps, 1)
    require_level(level)
    if taken := [
        name + end for name in fit.variables for end in ("_lower", "_upper") if name + end in fit.variables
    ]:
        raise InputError(
            f"The variable {taken[0]} has the name that an interval needs. Rename it, and fit again."
        )
    history = fit.data if data is None else _like_fitted(fit, data)
    if data is not None:
        _warn_if_out_of_range(fit, history)
    clock = read_clock(history)
    time = _future_times(history, clock, steps)
    _require_season(fit, time)
    if fit.spectral_radius >= 1:
        warn(
            f"The fit is unstable (spectral radius {fit.spectral_radius:.3f}), so its forecasts drift without limit."
        )

    transitions = _transitions(fit)
    shape = (steps, len(fit.variables), len(fit.graph.lat))
    centres = _run_on(fit, transitions, history, clock, steps).reshape(*shape, -1).transpose(1, 3, 0, 2)
    dims = history[fit.variables[0]].dims
    places = {name: coord.variable for name, coord in history.coords.items() if "time" not in coord.dims}
    result = xr.Dataset(
        {
            name: (dims, centre if "member" in dims else centre[0], history[name].attrs)
            for name, centre in zip(fit.variables, centres, strict=True)
        },
        {"time": time, **places},
    )
    prepared = recipe_of(history) is not None
    if prepared:
        result = restore_future(result, history)
    elif names := prepared_names(history):
        warn(
            f"The forecasts of {listing(names)} stay in prepared units, since the variables were not all prepared "
            "alike. For the original units, join them first and prepare them in one call."
        )
    margins = special.ndtri(0.5 + level / 2) * _spread(fit, transitions, steps).reshape(shape)
    for i, name in enumerate(fit.variables):
        margin = margins[:, i] * (scale_of(history, name).values if prepared else 1.0)
        result[f"{name}_lower"] = result[name].copy(data=result[name].values - margin)
        result[f"{name}_upper"] = result[name].copy(data=result[name].values + margin)
    return result.assign_attrs(level=level)


def impulse_response(fit: "Fit", source: str, steps: int, location: Any) -> xr.Dataset:
    require_whole("steps", steps, 1)
    if "step" in fit.variables:
        raise InputError(
            "The variable step has the name that the response's dimension needs. Rename it, and fit again."
        )
    shock, where = np.zeros((len(fit.variables), len(fit.graph.lat))), "everywhere"
    if location is None:
        shock[require_variable(source, fit.variables)] = 1.0
    else:
        position = _position(fit, location)
        shock[require_variable(source, fit.variables), position] = 1.0
        where = f"at {place_name(fit.graph.lat[position], fit.graph.lon[position])}"
    if (months := fit.settings["months"]) and steps * (read_clock(fit.data).months_per_step or 0) > len(
        months
    ):
        warn(f"The fit describes months {months} only, and {steps} steps run past them.")
    responses = np.array(list(_spread_of(_transitions(fit), shock.ravel(), steps + 1))).reshape(
        -1, *shock.shape
    )
    variables = {
        name: (
            ("step", "location"),
            responses[:, i],
            {key: value for key, value in fit.data[name].attrs.items() if key == "units"},
        )
        for i, name in enumerate(fit.variables)
    }
    places = {name: coord.variable for name, coord in fit.data.coords.items() if coord.dims == ("location",)}
    attrs = {"source": source, "shock": f"+1 in {source} {where}"}
    return xr.Dataset(variables, places | {"step": xr.Variable("step", np.arange(steps + 1))}, attrs)


def _transitions(fit: "Fit") -> list[sparse.csr_array]:
    return [fit.transition(lag) for lag in range(1, fit.lags + 1)]


def _spread_of(transitions: list[sparse.csr_array], shocks: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """What `shocks` (mp, ...) have become after 0, 1, … count - 1 steps."""
    recent = [shocks]
    yield shocks
    for _ in range(count - 1):
        newest = np.asarray(sum(matrix @ state for matrix, state in zip(transitions, recent, strict=False)))
        recent = [newest, *recent][: len(transitions)]
        yield newest


def _run_on(
    fit: "Fit", transitions: list[sparse.csr_array], history: xr.Dataset, clock: Clock, steps: int
) -> np.ndarray:
    """(steps, mp, members): the forecasts, in the fitted data's units."""
    cube = series_array(history)
    cube = cube.reshape(-1, *cube.shape[2:])
    mean = fit._estimates["mean"].values.reshape(-1, 1)
    source_means = fit._estimates["source_mean"].values.reshape(fit.lags, -1, 1)
    last, position = int(clock.ticks[-1]), {int(tick): at for at, tick in enumerate(clock.ticks)}
    states, bridged = [mean + np.zeros(cube.shape[:2])] * fit.lags, np.zeros(cube.shape[:2], bool)
    for tick in range(last - fit.lags - _WARM_UP, last + steps + 1):
        state = mean + sum(
            matrix @ np.nan_to_num(before - centre)
            for matrix, before, centre in zip(transitions, states[::-1], source_means, strict=False)
        )
        seen = cube[:, :, position[tick]] if tick in position else np.full(state.shape, np.nan)
        if last - fit.lags < tick <= last:
            bridged |= np.isnan(seen) & ~np.isnan(state)
        states.append(np.where(np.isnan(seen), state, seen))
    if bridged.any():
        names = np.array(fit.variables)[bridged.reshape(len(fit.variables), -1).any(axis=1)]
        warn(
            f"The forecast starts from missing values of {listing(names)}. The model's own predictions stand in for "
            "them, so the intervals there are too narrow."
        )
    return np.array(states[-steps:])


def _spread(fit: "Fit", transitions: list[sparse.csr_array], steps: int) -> np.ndarray:
    """(steps, mp): the standard deviation of the forecast error, in the fitted data's units.

    Each held-out residual field is run through the model as a shock. That carries the correlation between
    variables and places, and the error of the estimates, without an mp × mp covariance.
    """
    errors = fit._estimates["residual"].values.reshape(transitions[0].shape[0], -1)
    shocks = np.nan_to_num(errors) / np.sqrt(np.maximum((~np.isnan(errors)).sum(axis=1, keepdims=True), 1))
    preparation, carried, variances = recipe_of(fit.data), np.zeros(shocks.shape), []
    for response in _spread_of(transitions, shocks, steps):
        carried = carried + response if preparation and preparation.difference else response
        variances.append((carried**2).sum(axis=1))
    # Seasonal means and a trend hug the data they were taken from, and miss new data by as much.
    count = fit.data.sizes["time"] * fit.data.sizes.get("member", 1)
    fitted = (
        (preparation.step.per_year * preparation.deseasonalize + preparation.detrend) if preparation else 0
    )
    return np.sqrt(np.cumsum(variances, axis=0) * (count + fitted) / max(count - fitted, 1))


def _like_fitted(fit: "Fit", data: xr.Dataset) -> xr.Dataset:
    """Newer data at the fit's locations, in its units."""
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"data is a {type(data).__name__}, and an xarray Dataset is needed. Read it with open_data."
        )
    if absent := [name for name in fit.variables if name not in data.data_vars]:
        raise InputError(f"The new data lacks {listing(absent)}. It needs every variable of the fit.")
    data = data[list(fit.variables)]
    if recipe_of(fit.data) and not recipe_of(data):
        return checked_panel(prepare_like(data, fit.data))
    panel = checked_panel(data if "location" in data.dims else sample_locations(data))
    offered = (panel["lat"].values, panel["lon"].values)
    remedy = "It needs every location of the fit."
    panel = panel.isel(
        location=match_locations((fit.graph.lat, fit.graph.lon), offered, "The new data", remedy)
    )
    for name in fit.variables:
        units = [one[name].attrs.get("units") for one in (panel, fit.data)]
        same = recipe_of(panel) == recipe_of(fit.data) and (None in units or units[0] == units[1])
        # Equal scales mean that both are cuts of one prepared Dataset.
        if not same or (
            recipe_of(panel)
            and not np.array_equal(scale_of(panel, name), scale_of(fit.data, name), equal_nan=True)
        ):
            raise InputError(
                f"{name} in the new data has other units or another preparation than in the fit. "
                "Pass it as it was read, before prepare, in the units of the data that was fitted."
            )
    step, fitted_step = read_clock(panel).months_per_step, read_clock(fit.data).months_per_step
    if panel.sizes["time"] > 1 and step != fitted_step:
        raise InputError("The new data has another time step than the fit. Aggregate it the same way.")
    return panel


def _future_times(history: xr.Dataset, clock: Clock, steps: int) -> np.ndarray:
    time, ahead = history["time"].values, range(1, steps + 1)
    if clock.months_per_step is None:
        step = (time[-1] - time[0]) / clock.ticks[-1] if len(time) > 1 else 1
        return np.array([time[-1] + count * step for count in ahead]).astype(time.dtype)
    if time.dtype.kind == "M":
        return np.array(
            [
                (pd.Timestamp(time[-1]) + pd.DateOffset(months=count * clock.months_per_step)).to_datetime64()
                for count in ahead
            ]
        )
    counted = [
        divmod(time[-1].year * 12 + time[-1].month - 1 + count * clock.months_per_step, 12) for count in ahead
    ]
    return np.array(
        [time[-1].replace(year=year, month=month + 1, day=min(time[-1].day, 28)) for year, month in counted]
    )


def _require_season(fit: "Fit", time: np.ndarray) -> None:
    months = fit.settings["months"]
    if months and not np.isin(ahead := xr.DataArray(time).dt.month.values, months).all():
        raise InputError(
            f"This fit describes months {months} only, and the forecast reaches month "
            f"{ahead[~np.isin(ahead, months)][0]}. Pass data= that ends just before those months, and fewer steps."
        )


def _position(fit: "Fit", location: Any) -> int:
    is_pair = isinstance(location, tuple | list | np.ndarray) and np.shape(location) == (2,)
    if not is_pair or not all(isinstance(angle, Real) for angle in location):
        return labelled_position(fit.data, location)
    distances = haversine_km(location[0], location[1], fit.graph.lat, fit.graph.lon)
    if distances.min() > _FAR_KM:
        warn(
            f"The nearest location to {place_name(*location)} is {distances.min():,.0f} km away. "
            "Check that location is (lat, lon), in that order."
        )
    return int(distances.argmin())


def _warn_if_out_of_range(fit: "Fit", history: xr.Dataset) -> None:
    """Other units, where no attribute tells of them, put most values far outside those that were fitted."""
    strange = []
    for name, mean in zip(fit.variables, fit._estimates["mean"].values, strict=True):
        reach = np.fmax.reduce(np.abs(fit.data[name].values - mean), axis=None)
        offsets = np.abs(history[name].values - mean)
        if reach > 0 and (offsets > 2 * reach).sum() > (offsets <= 2 * reach).sum():
            strange.append(name)
    if strange:
        warn(
            f"Most new values of {listing(strange)} lie far outside those that were fitted. "
            "Check that they have the same units, and are not anomalies where those were not."
        )
