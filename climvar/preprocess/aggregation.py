"""Aggregation of months to quarters or seasons: day-weighted means, or totals of monthly amounts."""

import re

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, listing, warn
from climvar.core.time_axis import MONTH
from climvar.preprocess.cubes import month_labels
from climvar.preprocess.recipe import Recipe

_PER_MONTH = re.compile(
    r"\s*(/\s*|\bper\s+)(month|mon|mo)\b|[\s.*]*\b(month|mon|mo)(\^|\*\*)?(-1|⁻¹)", re.IGNORECASE
)
_RATE = re.compile(r"(/\s*|\bper\s+)(s|h|hr|hour|d|day)\b|\b(s|h|hr|hour|d|day)(\^|\*\*)?-1", re.IGNORECASE)
_DAY_COUNTS = {"days", "day", "d"}
_WATER_DEPTHS = {"mm", "cm", "in", "inch", "inches", "millimeters", "millimetres"}
_FALLS_OR_EVAPORATES = re.compile(
    r"precip(?!itable)|\brain|snowfall|evapo|runoff|^(pre?|prcp|ppt|pet|tp)\b", re.IGNORECASE
)
_RANGE_ATTRS = ("actual_range", "valid_range", "valid_min", "valid_max")
_CALENDAR = "proleptic_gregorian"  # that of datetime64


def sums_over_period(variable: xr.DataArray) -> bool:
    """Whether monthly values add up over a quarter, as mm/month do and mm/day or kelvin do not.

    This differs on purpose from `core.units.is_accumulation`, which asks whether a value in a file built up
    over that file's own time step. Daily rain in mm is an accumulation, but its monthly mean, in mm/day, is
    averaged over a quarter. A value in mm/month is a rate by its units, but three of them add up to a quarter's.
    """
    units = str(variable.attrs.get("units", "")).strip()
    methods = str(variable.attrs.get("cell_methods", ""))
    if _PER_MONTH.search(units) or units.lower() in _DAY_COUNTS:
        return True
    if stated := re.findall(r"time:\s*(\w+)", methods):
        return stated[-1] == "sum" and not _RATE.search(units)
    # A bare depth may also be a state, such as snow depth, so the name decides.
    names = (variable.name, variable.attrs.get("standard_name"), variable.attrs.get("long_name"))
    return units.lower() in _WATER_DEPTHS and any(_FALLS_OR_EVAPORATES.search(str(name)) for name in names)


def aggregated_attrs(attrs: dict, recipe: Recipe, total: bool) -> dict:
    """A variable's attributes after aggregation: the units of the new values, and `cell_methods`."""
    attrs = {key: value for key, value in attrs.items() if key not in _RANGE_ATTRS}
    if recipe.step == MONTH:
        return attrs
    if total and "units" in attrs:
        attrs["units"] = _PER_MONTH.sub("", str(attrs["units"])).strip() or "1"
    method = "time: sum" if total else "time: mean (weighted by the days in each month)"
    return attrs | {"cell_methods": f"{attrs.get('cell_methods', '')} {method}".strip()}


def whole_periods(monthly: xr.Dataset, recipe: Recipe) -> xr.Dataset:
    """Cut off the months at either end that do not fill a period."""
    time = monthly["time"].values
    numbers, months = recipe.step.numbers(time), month_labels(MONTH.numbers(time))
    whole = np.bincount(numbers - numbers[0])[numbers - numbers[0]] == recipe.step.months
    if not whole.any():
        raise InputError(
            f"The data, {months[0]} to {months[-1]}, holds no whole {recipe.period}. "
            'Use a longer record, or period="month".'
        )
    if not whole.all():
        warn(f"Left out {listing(months[~whole])}: not part of a whole {recipe.period}.")
    first, last = np.flatnonzero(whole)[[0, -1]]
    return monthly.isel(time=slice(first, last + 1))


def aggregate(cube: np.ndarray, time: np.ndarray, recipe: Recipe, total: bool) -> tuple[np.ndarray, int]:
    """Aggregate months to the recipe's periods.

    Parameters
    ----------
    cube : ndarray (member, month, cell)
        Consecutive months that fill whole periods.
    time : ndarray of datetime64 (month,)
        Their dates.
    recipe : Recipe
        Gives the period.
    total : bool
        Whether to add the months up. Otherwise they are averaged, weighted by their days.

    Returns
    -------
    levels : ndarray (member, period, cell)
        NaN where any month of the period is NaN.
    incomplete : int
        How many values are NaN although some of their months were observed.
    """
    if recipe.step == MONTH:
        return cube, 0
    months = MONTH.numbers(time)
    days = MONTH.start_days(months + 1, _CALENDAR) - MONTH.start_days(months, _CALENDAR)
    days = days.reshape(-1, recipe.step.months)
    weights = np.ones_like(days) if total else days / days.sum(axis=1, keepdims=True)
    grouped = cube.reshape(len(cube), *days.shape, -1)
    missing = np.isnan(grouped)
    return np.einsum("mtkc,tk->mtc", grouped, weights), int((missing.any(2) & ~missing.all(2)).sum())
