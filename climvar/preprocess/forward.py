"""Preparing monthly data: afresh, or just as other data was."""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, listing, warn
from climvar.core.geodesy import match_locations, place_name
from climvar.preprocess import cubes
from climvar.preprocess.aggregate import aggregate, aggregated_attrs, sums_over_period, whole_periods
from climvar.preprocess.recipe import Recipe
from climvar.preprocess.state import CELL, State, decode, encode, require_raw, require_steps
from climvar.preprocess.transform import Transform, estimate, repeats_yearly, rounding_error, seen_once

# Given a variable's name, its monthly and aggregated cubes and the numbers of its periods.
TransformFor = Callable[[Hashable, np.ndarray, np.ndarray, np.ndarray], Transform]


def prepare(
    data: xr.Dataset,
    *,
    period: str = "quarter",
    deseasonalize: bool = True,
    detrend: bool = False,
    difference: bool = True,
    normalize: bool = True,
) -> xr.Dataset:
    """Turn monthly data into series fit for a VAR. `restore` undoes it.

    `data` is (time, lat, lon) or (time, location), with or without a leading `member`; so is the result.
    The steps, in order, for each variable at each location, with statistics pooled over members:

    - `period`: "month", "quarter" or "season" (DJF, MAM, JJA, SON), dated by its first day. Day-weighted
      means, or totals where the units are an amount per month. A period with a gap is NaN.
    - `deseasonalize`: subtract the long-term mean of each period of the year. Needs two years.
    - `detrend`: subtract a straight line, fitted together with those means.
    - `difference`: the change since the step before. This costs the first step.
    - `normalize`: mean 0 and standard deviation 1. A constant series becomes 0, with a warning.

    >>> time = xr.date_range("2001-01", periods=6, freq="MS")
    >>> rain = xr.Dataset({"pre": ("time", [10, 20, 30, 5, 5, 5], {"units": "mm/month"})}, {"time": time})
    >>> totals = prepare(rain, deseasonalize=False, difference=False, normalize=False)
    >>> totals.pre.values, totals.pre.units
    (array([60., 15.]), 'mm')
    """
    steps = Recipe(period, deseasonalize, detrend, difference, normalize)
    require_raw(data)
    monthly = whole_periods(cubes.every_month(cubes.series_only(data)), steps)
    _require_length(monthly, steps, estimating=True)
    constant: dict[Hashable, np.ndarray] = {}
    thin: dict[Hashable, np.ndarray] = {}

    def estimated(name: Hashable, months: np.ndarray, levels: np.ndarray, numbers: np.ndarray) -> Transform:
        rounding = rounding_error(months, monthly[name].dtype)
        transform = estimate(levels, numbers, steps, rounding)
        if steps.deseasonalize:
            # Leap days make the quarters of an exact yearly cycle differ a little, and that is no signal.
            scale = np.where(repeats_yearly(months, rounding), 0 * transform.scale, transform.scale)
            transform = replace(transform, scale=scale)
            thin[name] = seen_once(levels, steps)
        constant[name] = transform.scale == 0
        return transform

    prepared = _transformed(
        monthly, steps, {name: sums_over_period(monthly[name]) for name in monthly}, estimated
    )
    if where := _describe(constant, monthly):
        warn(f"Constant once prepared, so set to 0 and unable to have edges: {where}.")
    if where := _describe(thin, monthly):
        warn(
            f"Gaps leave some {steps.period} of the year with a single value, whose anomaly is 0 by "
            f"construction: {where}. Use a longer record, or leave these out."
        )
    return prepared


def prepare_like(raw: xr.Dataset, prepared: xr.Dataset) -> xr.Dataset:
    """Put other monthly data through the means, trend and scale stored in `prepared`.

    `raw` has the same variables in the same units, and at least the same places. The result is laid out
    like `prepared`, and is itself a prepared Dataset.
    """
    steps = require_steps(prepared)
    require_raw(raw)
    if absent := [name for name in prepared.data_vars if name not in raw.data_vars]:
        raise InputError(f"The new data lacks {listing(absent)}. It needs every variable that was prepared.")
    monthly = _at_places_of(prepared, cubes.series_only(raw[list(prepared.data_vars)]))
    monthly = whole_periods(cubes.every_month(monthly), steps)
    _require_length(monthly, steps, estimating=False)
    states = {name: decode(prepared, name) for name in prepared.data_vars}
    for name, state in states.items():
        before = state.attrs.get("units")
        now = aggregated_attrs(monthly[name].attrs, steps, state.total).get("units", before)
        if before is not None and now != before:
            raise InputError(
                f"{name} is in {monthly[name].attrs['units']!r} in the new data, and was prepared in "
                f"{before!r}. Convert it, and set its units attribute to match."
            )
        if before is not None:
            monthly[name] = monthly[name].assign_attrs(units=before)
    totals = {name: state.total for name, state in states.items()}
    return _transformed(monthly, steps, totals, lambda name, *_: states[name].transform)


def _transformed(
    monthly: xr.Dataset, steps: Recipe, totals: dict[Hashable, bool], transform_for: TransformFor
) -> xr.Dataset:
    time = monthly["time"].values
    numbers = steps.step.numbers(time[:: steps.step.months])
    variables, incomplete = {}, []
    for name, variable in monthly.data_vars.items():
        months = cubes.to_cube(variable)
        if np.isinf(months).any():
            raise InputError(f"{name} holds infinite values. Replace them with NaN, which marks a gap.")
        levels, lost = aggregate(months, time, steps, totals[name])
        if lost:
            incomplete.append(f"{name} ({lost:,})")
        transform = transform_for(name, months, levels, numbers)
        lossy = steps.difference or (transform.scale == 0).any()
        attrs = aggregated_attrs(variable.attrs, steps, totals[name])
        state = State(transform, attrs, totals[name], int(numbers[0]), levels if lossy else None)
        variables[name] = cubes.from_cube(transform.apply(levels, numbers), monthly, encode(state, monthly))
    if incomplete:
        warn(f"A {steps.period} that lacks a month is a gap (NaN). Values affected: {listing(incomplete)}.")

    shape = {dim: monthly.sizes[dim] for dim in cubes.space_dims(monthly)}
    cells = np.arange(np.prod(list(shape.values()), dtype=int), dtype=np.int32).reshape(list(shape.values()))
    prepared = cubes.frame(monthly, steps.step.start_dates(numbers[int(steps.difference) :])).assign(
        variables
    )
    return prepared.assign_coords({CELL: (list(shape), cells)})


def _require_length(monthly: xr.Dataset, steps: Recipe, *, estimating: bool) -> None:
    count = monthly.sizes["time"] // steps.step.months
    least = {"difference": 2}
    if estimating:
        years = 1 if monthly.sizes.get("member", 1) > 1 and not (steps.detrend or steps.difference) else 2
        least = {"deseasonalize": years * steps.step.per_year, "detrend": 3, **least}
    for switch, needed in least.items():
        if getattr(steps, switch) and count < needed:
            raise InputError(
                f"Too few time steps to {switch}: that takes {needed} whole {steps.period}s, and the data "
                f"has {count}. Use a longer record{f', or {switch}=False' if estimating else ''}."
            )


def _at_places_of(prepared: xr.Dataset, raw: xr.Dataset) -> xr.Dataset:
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
    bare = raw.drop_vars([name for name in raw.coords if name not in ("time", "member")])
    picked = bare.isel(
        {dim: xr.Variable(dims, index.reshape(shape)) for dim, index in zip(raw_dims, indices, strict=True)}
    )
    return picked.assign_coords(
        {
            name: coord.variable
            for name, coord in prepared.coords.items()
            if set(coord.dims) <= set(dims) and name != "member"
        }
    )


def _describe(flags: dict[Hashable, np.ndarray], data: xr.Dataset) -> str:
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
