"""Forecasts with intervals, in the original units and dates.

See Lütkepohl (2005), "New Introduction to Multiple Time Series Analysis", section 2.2.
"""

import numpy as np
import xarray as xr
from scipy import sparse, special

from climvar.core.errors import InputError, listing, warn
from climvar.core.geodesy import match_locations
from climvar.core.time_axis import TimeAxis
from climvar.core.validation import require_level, require_whole
from climvar.model.fitted import FittedModel
from climvar.model.impulse import propagate
from climvar.model.panel import checked_panel, series_array, time_axis_of
from climvar.preprocess import prepare_like, recipe_of, restore_future, scale_of
from climvar.preprocess.state import prepared_names
from climvar.space import sample_locations

_WARM_UP = 12  # steps run before the end of the data, to impute gaps among the starting values


def forecast(model: FittedModel, steps: int, data: xr.Dataset | None, level: float) -> xr.Dataset:
    """The `steps` steps after the end of `data`, or else of the fitted data. See `Fit.forecast`."""
    require_whole("steps", steps, 1)
    require_level(level)
    if taken := [
        name + end
        for name in model.variables
        for end in ("_lower", "_upper")
        if name + end in model.variables
    ]:
        raise InputError(
            f"The variable {taken[0]} has the name that an interval needs. Rename it, and fit again."
        )
    history, axis = model.data, model.time
    if data is not None:
        history = _like_fitted(model, data)
        axis = time_axis_of(history)
        _warn_if_out_of_range(model, history)
    time = axis.following(steps)
    _require_season(model, time)
    if model.spectral_radius >= 1:
        warn(
            f"The fit is unstable (spectral radius {model.spectral_radius:.3f}), so its forecasts drift without limit."
        )

    transitions = model.transitions()
    shape = (steps, len(model.variables), len(model.graph.lat))
    centres = (
        _point_forecasts(model, transitions, history, axis, steps).reshape(*shape, -1).transpose(1, 3, 0, 2)
    )
    dims = history[model.variables[0]].dims
    places = {name: coord.variable for name, coord in history.coords.items() if "time" not in coord.dims}
    result = xr.Dataset(
        {
            name: (dims, centre if "member" in dims else centre[0], history[name].attrs)
            for name, centre in zip(model.variables, centres, strict=True)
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
    margins = special.ndtri(0.5 + level / 2) * _error_deviations(model, transitions, steps).reshape(shape)
    for i, name in enumerate(model.variables):
        margin = margins[:, i] * (scale_of(history, name).values if prepared else 1.0)
        result[f"{name}_lower"] = result[name].copy(data=result[name].values - margin)
        result[f"{name}_upper"] = result[name].copy(data=result[name].values + margin)
    return result.assign_attrs(level=level)


def _point_forecasts(
    model: FittedModel, transitions: list[sparse.csr_array], history: xr.Dataset, axis: TimeAxis, steps: int
) -> np.ndarray:
    """(steps, mp, members): the forecasts, in the fitted data's units."""
    cube = series_array(history)
    cube = cube.reshape(-1, *cube.shape[2:])
    mean = model.estimates["mean"].values.reshape(-1, 1)
    source_means = model.estimates["source_mean"].values.reshape(model.lags, -1, 1)
    last, position = int(axis.ticks[-1]), {int(tick): at for at, tick in enumerate(axis.ticks)}
    states, imputed = [mean + np.zeros(cube.shape[:2])] * model.lags, np.zeros(cube.shape[:2], bool)
    for tick in range(last - model.lags - _WARM_UP, last + steps + 1):
        state = mean + sum(
            matrix @ np.nan_to_num(before - centre)
            for matrix, before, centre in zip(transitions, states[::-1], source_means, strict=False)
        )
        seen = cube[:, :, position[tick]] if tick in position else np.full(state.shape, np.nan)
        if last - model.lags < tick <= last:
            imputed |= np.isnan(seen) & ~np.isnan(state)
        states.append(np.where(np.isnan(seen), state, seen))
    if imputed.any():
        names = np.array(model.variables)[imputed.reshape(len(model.variables), -1).any(axis=1)]
        warn(
            f"The forecast starts from missing values of {listing(names)}. The model's own predictions replace "
            "them, so the intervals there are too narrow."
        )
    return np.array(states[-steps:])


def _error_deviations(model: FittedModel, transitions: list[sparse.csr_array], steps: int) -> np.ndarray:
    """(steps, mp): the standard deviation of the forecast error, in the fitted data's units.

    Each held-out residual field is run through the model as a shock. That carries the correlation between
    variables and places, and the error of the estimates, without an mp × mp covariance.
    """
    errors = model.estimates["residual"].values.reshape(transitions[0].shape[0], -1)
    shocks = np.nan_to_num(errors) / np.sqrt(np.maximum((~np.isnan(errors)).sum(axis=1, keepdims=True), 1))
    preparation, carried, variances = recipe_of(model.data), np.zeros(shocks.shape), []
    for response in propagate(transitions, shocks, steps):
        carried = carried + response if preparation and preparation.difference else response
        variances.append((carried**2).sum(axis=1))
    # Fitted seasonal means and trends make in-sample errors too small and new ones larger; correct for both.
    count = model.data.sizes["time"] * model.data.sizes.get("member", 1)
    fitted = (
        (preparation.step.per_year * preparation.deseasonalize + preparation.detrend) if preparation else 0
    )
    return np.sqrt(np.cumsum(variances, axis=0) * (count + fitted) / max(count - fitted, 1))


def _like_fitted(model: FittedModel, data: xr.Dataset) -> xr.Dataset:
    """Newer data at the fit's locations, in its units."""
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"data is a {type(data).__name__}, and an xarray Dataset is needed. Read it with open_data."
        )
    if absent := [name for name in model.variables if name not in data.data_vars]:
        raise InputError(f"The new data lacks {listing(absent)}. It needs every variable of the fit.")
    data = data[list(model.variables)]
    if recipe_of(model.data) and not recipe_of(data):
        return checked_panel(prepare_like(data, model.data))
    panel = checked_panel(data if "location" in data.dims else sample_locations(data))
    offered = (panel["lat"].values, panel["lon"].values)
    remedy = "It needs every location of the fit."
    panel = panel.isel(
        location=match_locations((model.graph.lat, model.graph.lon), offered, "The new data", remedy)
    )
    for name in model.variables:
        units = [one[name].attrs.get("units") for one in (panel, model.data)]
        same = recipe_of(panel) == recipe_of(model.data) and (None in units or units[0] == units[1])
        # Equal scales mean that both are cuts of one prepared Dataset.
        if not same or (
            recipe_of(panel)
            and not np.array_equal(scale_of(panel, name), scale_of(model.data, name), equal_nan=True)
        ):
            raise InputError(
                f"{name} in the new data has other units or another preparation than in the fit. "
                "Pass it as it was read, before prepare, in the units of the data that was fitted."
            )
    if panel.sizes["time"] > 1 and time_axis_of(panel).step.months != model.time.step.months:
        raise InputError("The new data has another time step than the fit. Aggregate it the same way.")
    return panel


def _require_season(model: FittedModel, time: np.ndarray) -> None:
    months = model.settings.months
    if months and not np.isin(ahead := xr.DataArray(time).dt.month.values, months).all():
        raise InputError(
            f"This fit describes months {months} only, and the forecast reaches month "
            f"{ahead[~np.isin(ahead, months)][0]}. Pass data= that ends just before those months, and fewer steps."
        )


def _warn_if_out_of_range(model: FittedModel, history: xr.Dataset) -> None:
    """Catch data in other units that has no units attribute: most of its values lie far outside the fitted range."""
    strange = []
    for name, mean in zip(model.variables, model.estimates["mean"].values, strict=True):
        reach = np.fmax.reduce(np.abs(model.data[name].values - mean), axis=None)
        offsets = np.abs(history[name].values - mean)
        if reach > 0 and (offsets > 2 * reach).sum() > (offsets <= 2 * reach).sum():
            strange.append(name)
    if strange:
        warn(
            f"Most new values of {listing(strange)} lie far outside those that were fitted. "
            "Check that they have the same units, and are not anomalies where those were not."
        )
