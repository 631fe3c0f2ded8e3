"""Preparation of monthly data, with statistics estimated from it or taken from other prepared data."""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, listing, warn
from climvar.core.geodesy import match_locations, place_name
from climvar.preprocess import cubes
from climvar.preprocess.aggregation import aggregate, aggregated_attrs, sums_over_period, whole_periods
from climvar.preprocess.recipe import Recipe
from climvar.preprocess.state import CELL, State, decode_state, encode_state, require_raw, require_recipe
from climvar.preprocess.transform import (
    Transform,
    estimate,
    has_single_value_season,
    repeats_yearly,
    rounding_error,
)

# Gives a variable's transform from its name, its monthly cube, its aggregated cube and the time steps' numbers.
_TransformFor = Callable[[Hashable, np.ndarray, np.ndarray, np.ndarray], Transform]


def prepare(
    data: xr.Dataset,
    *,
    period: str = "quarter",
    deseasonalize: bool = True,
    detrend: bool = False,
    difference: bool = True,
    normalize: bool = True,
) -> xr.Dataset:
    """Turn monthly data into series suitable for a VAR. `restore` undoes it.

    The operations are applied in the order of the parameters, to each variable at each location. Statistics
    are pooled over members. Gaps are skipped, never filled.

    Parameters
    ----------
    data : xarray.Dataset
        Monthly values over (time, lat, lon) or (time, location), with or without a leading `member`.
    period : {"quarter", "season", "month"}, default "quarter"
        The time step of the result, dated by its first day. Seasons are DJF, MAM, JJA and SON. Months are
        averaged, weighted by their days, or added up where the units are an amount per month. A period with
        a gap is NaN.
    deseasonalize : bool, default True
        Subtract the long-term mean of each period of the year. This needs two years.
    detrend : bool, default False
        Subtract a least-squares line, fitted together with those means.
    difference : bool, default True
        Take the change since the time step before. This drops the first time step.
    normalize : bool, default True
        Scale to mean 0 and standard deviation 1.

    Returns
    -------
    xarray.Dataset
        The same layout as `data`. The `undo_*` attributes and the coordinate `undo_cell` serve `restore`.

    Raises
    ------
    InputError
        If the data is not monthly, is too short for the operations, or is already prepared.

    Warns
    -----
    DataWarning
        If months are absent or left out, or if a series is constant and so becomes 0.

    Examples
    --------
    >>> time = xr.date_range("2001-01", periods=6, freq="MS")
    >>> rain = xr.Dataset({"pre": ("time", [10, 20, 30, 5, 5, 5], {"units": "mm/month"})}, {"time": time})
    >>> totals = prepare(rain, deseasonalize=False, difference=False, normalize=False)
    >>> totals.pre.values, totals.pre.units
    (array([60., 15.]), 'mm')
    """
    recipe = Recipe(period, deseasonalize, detrend, difference, normalize)
    require_raw(data)
    monthly = whole_periods(cubes.with_every_month(cubes.checked_series(data)), recipe)
    _require_length(monthly, recipe, estimating=True)
    constant: dict[Hashable, np.ndarray] = {}
    single_value: dict[Hashable, np.ndarray] = {}

    def estimate_transform(
        name: Hashable, months: np.ndarray, levels: np.ndarray, numbers: np.ndarray
    ) -> Transform:
        rounding = rounding_error(months, monthly[name].dtype)
        transform = estimate(levels, numbers, recipe, rounding)
        if recipe.deseasonalize:
            # Leap days make the quarters of an exact yearly cycle differ a little, which is not real variation.
            scale = np.where(repeats_yearly(months, rounding), 0 * transform.scale, transform.scale)
            transform = replace(transform, scale=scale)
            single_value[name] = has_single_value_season(levels, recipe)
        constant[name] = transform.scale == 0
        return transform

    prepared = _aggregate_and_transform(
        monthly, recipe, {name: sums_over_period(monthly[name]) for name in monthly}, estimate_transform
    )
    if where := _describe_series(constant, monthly):
        warn(f"Constant once prepared, so set to 0 and unable to have edges: {where}.")
    if where := _describe_series(single_value, monthly):
        warn(
            f"Gaps leave some {recipe.period} of the year with a single value, whose anomaly is 0 by "
            f"construction: {where}. Use a longer record, or leave these out."
        )
    return prepared


def anomalies(data: xr.Dataset, *, detrend: bool = True, normalize: bool = True) -> xr.Dataset:
    """`prepare` for finding links: the data at its own time step, less its seasonal cycle and trend.

    Nothing is averaged or differenced, since both turn dependence within one step into lagged links.

    Parameters
    ----------
    data : xarray.Dataset
        Values over (time, lat, lon) or (time, location), with or without a leading `member`.
    detrend, normalize : bool, default True
        As in `prepare`.

    Returns
    -------
    xarray.Dataset
        The same layout and time steps as `data`. `restore` undoes it.

    Examples
    --------
    >>> time = xr.date_range("2001-01", periods=24, freq="MS")
    >>> data = xr.Dataset({"tmp": ("time", np.r_[1:13, 3:15])}, {"time": time})
    >>> anomalies(data, detrend=False, normalize=False).tmp.values[[0, 12]]
    array([-1.,  1.])
    """
    return prepare(data, period="month", detrend=detrend, difference=False, normalize=normalize)


def prepare_like(raw: xr.Dataset, prepared: xr.Dataset) -> xr.Dataset:
    """Prepare other monthly data with the means, trend and scale stored in a prepared Dataset.

    Parameters
    ----------
    raw : xarray.Dataset
        Monthly data with the variables of `prepared` in their original units, and at least its locations.
        Locations are matched by position.
    prepared : xarray.Dataset
        The result of `prepare`.

    Returns
    -------
    xarray.Dataset
        A prepared Dataset with the layout of `prepared` and the times of `raw`.
    """
    recipe = require_recipe(prepared)
    require_raw(raw)
    if absent := [name for name in prepared.data_vars if name not in raw.data_vars]:
        raise InputError(f"The new data lacks {listing(absent)}. It needs every variable that was prepared.")
    monthly = _at_locations_of(prepared, cubes.checked_series(raw[list(prepared.data_vars)]))
    monthly = whole_periods(cubes.with_every_month(monthly), recipe)
    _require_length(monthly, recipe, estimating=False)
    states = {name: decode_state(prepared, name) for name in prepared.data_vars}
    for name, state in states.items():
        before = state.attrs.get("units")
        now = aggregated_attrs(monthly[name].attrs, recipe, state.total).get("units", before)
        if before is not None and now != before:
            raise InputError(
                f"{name} is in {monthly[name].attrs['units']!r} in the new data, and was prepared in "
                f"{before!r}. Convert it, and set its units attribute to match."
            )
        if before is not None:
            monthly[name] = monthly[name].assign_attrs(units=before)
    totals = {name: state.total for name, state in states.items()}
    return _aggregate_and_transform(monthly, recipe, totals, lambda name, *_: states[name].transform)


def _aggregate_and_transform(
    monthly: xr.Dataset, recipe: Recipe, totals: dict[Hashable, bool], transform_for: _TransformFor
) -> xr.Dataset:
    """The prepared Dataset. `totals` says for each variable whether its months are added up."""
    time = monthly["time"].values
    numbers = recipe.step.numbers(time[:: recipe.step.months])
    variables, incomplete = {}, []
    for name, variable in monthly.data_vars.items():
        months = cubes.to_cube(variable)
        if np.isinf(months).any():
            raise InputError(f"{name} holds infinite values. Replace them with NaN, which marks a gap.")
        levels, gaps = aggregate(months, time, recipe, totals[name])
        if gaps:
            incomplete.append(f"{name} ({gaps:,})")
        transform = transform_for(name, months, levels, numbers)
        needs_levels = recipe.difference or (transform.scale == 0).any()
        attrs = aggregated_attrs(variable.attrs, recipe, totals[name])
        state = State(transform, attrs, totals[name], int(numbers[0]), levels if needs_levels else None)
        variables[name] = cubes.from_cube(
            transform.apply(levels, numbers), monthly, encode_state(state, monthly)
        )
    if incomplete:
        warn(f"A {recipe.period} that lacks a month is a gap (NaN). Values affected: {listing(incomplete)}.")

    shape = {dim: monthly.sizes[dim] for dim in cubes.space_dims(monthly)}
    cells = np.arange(np.prod(list(shape.values()), dtype=int), dtype=np.int32).reshape(list(shape.values()))
    prepared = cubes.empty_like(monthly, recipe.step.start_dates(numbers[int(recipe.difference) :])).assign(
        variables
    )
    return prepared.assign_coords({CELL: (list(shape), cells)})


def _require_length(monthly: xr.Dataset, recipe: Recipe, *, estimating: bool) -> None:
    """Raise if the record is too short to apply the recipe, or with `estimating`, to estimate its statistics."""
    count = monthly.sizes["time"] // recipe.step.months
    min_steps = {"difference": 2}
    if estimating:
        years = 1 if monthly.sizes.get("member", 1) > 1 and not (recipe.detrend or recipe.difference) else 2
        min_steps = {"deseasonalize": years * recipe.step.per_year, "detrend": 3, **min_steps}
    for switch, needed in min_steps.items():
        if getattr(recipe, switch) and count < needed:
            raise InputError(
                f"Too few time steps to {switch}: that takes {needed} whole {recipe.period}s, and the data "
                f"has {count}. Use a longer record{f', or {switch}=False' if estimating else ''}."
            )


def _at_locations_of(prepared: xr.Dataset, raw: xr.Dataset) -> xr.Dataset:
    """The cells of `raw` that lie where those of `prepared` do, in its order and with its labels."""
    wanted, offered = (
        (np.nan_to_num(cubes.per_cell(data, "lat")), np.nan_to_num(cubes.per_cell(data, "lon")))
        for data in (prepared, raw)
    )
    remedy = "It needs every location that was prepared: read it with the same region and resolution."
    found = match_locations(wanted, offered, "The new data", remedy)
    dims, raw_dims = cubes.space_dims(prepared), cubes.space_dims(raw)
    shape = [prepared.sizes[dim] for dim in dims]
    indices = np.unravel_index(found, [raw.sizes[dim] for dim in raw_dims]) if raw_dims else ()
    unlabelled = raw.drop_vars([name for name in raw.coords if name not in ("time", "member")])
    picked = unlabelled.isel(
        {dim: xr.Variable(dims, index.reshape(shape)) for dim, index in zip(raw_dims, indices, strict=True)}
    )
    return picked.assign_coords(
        {
            name: coord.variable
            for name, coord in prepared.coords.items()
            if set(coord.dims) <= set(dims) and name != "member"
        }
    )


def _describe_series(flags: dict[Hashable, np.ndarray], data: xr.Dataset) -> str:
    """Name the flagged series, such as "frs at 2 of 25 locations (Miami, Tampa)"."""
    lat, lon, labels = (cubes.per_cell(data, coord) for coord in ("lat", "lon", "location"))

    def place(cell: int) -> str:
        if isinstance(labels[cell], str) or np.isnan(lat[cell]):
            return str(labels[cell])
        return place_name(lat[cell], lon[cell])

    def series(name: Hashable, flagged: np.ndarray) -> str:
        if flagged.all():
            return f"{name} everywhere"
        places = listing(map(place, np.flatnonzero(flagged).tolist()), most=3)
        return f"{name} at {flagged.sum():,} of {flagged.size:,} locations ({places})"

    return "; ".join(series(name, flagged) for name, flagged in flags.items() if flagged.any())
