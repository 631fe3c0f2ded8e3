"""Months to quarters or seasons: day-weighted means, or totals of amounts per month."""

import re

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, listing, warn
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
_RANGES = ("actual_range", "valid_range", "valid_min", "valid_max")


def sums_over_period(variable: xr.DataArray) -> bool:
    """Whether monthly values add up over a quarter, as mm/month do and mm/day or kelvin do not."""
    units = str(variable.attrs.get("units", "")).strip()
    methods = str(variable.attrs.get("cell_methods", ""))
    if _PER_MONTH.search(units) or units.lower() in _DAY_COUNTS:
        return True
    if stated := re.findall(r"time:\s*(\w+)", methods):
        return stated[-1] == "sum" and not _RATE.search(units)
    # A bare depth may also be a state, such as snow depth, so the name has to settle it.
    names = (variable.name, variable.attrs.get("standard_name"), variable.attrs.get("long_name"))
    return units.lower() in _WATER_DEPTHS and any(_FALLS_OR_EVAPORATES.search(str(name)) for name in names)


def aggregated_attrs(attrs: dict, steps: Recipe, total: bool) -> dict:
    """The attributes of a variable once aggregated: units that match the number, and the method."""
    attrs = {key: value for key, value in attrs.items() if key not in _RANGES}
    if steps.period == "month":
        return attrs
    if total and "units" in attrs:
        attrs["units"] = _PER_MONTH.sub("", str(attrs["units"])).strip() or "1"
    method = "time: sum" if total else "time: mean (weighted by the days in each month)"
    return attrs | {"cell_methods": f"{attrs.get('cell_methods', '')} {method}".strip()}


def whole_periods(monthly: xr.Dataset, steps: Recipe) -> xr.Dataset:
    """Cut off the months at either end that do not fill a period."""
    months = monthly["time"].values.astype("datetime64[M]")
    numbers = steps.step.numbers(months)
    whole = np.bincount(numbers - numbers[0])[numbers - numbers[0]] == steps.step.months
    if not whole.any():
        raise InputError(
            f"The data, {months[0]} to {months[-1]}, holds no whole {steps.period}. "
            'Use a longer record, or period="month".'
        )
    if not whole.all():
        warn(f"Left out {listing(months[~whole])}: not part of a whole {steps.period}.")
    first, last = np.flatnonzero(whole)[[0, -1]]
    return monthly.isel(time=slice(first, last + 1))


def aggregate(cube: np.ndarray, time: np.ndarray, steps: Recipe, total: bool) -> tuple[np.ndarray, int]:
    """Aggregate (member, month, cell) over whole periods; also count the values that a gap made NaN."""
    if steps.period == "month":
        return cube, 0
    months = time.astype("datetime64[M]")
    days = ((months + 1).astype("datetime64[D]") - months).astype(float).reshape(-1, steps.step.months)
    weights = np.ones_like(days) if total else days / days.sum(axis=1, keepdims=True)
    grouped = cube.reshape(len(cube), *days.shape, -1)
    missing = np.isnan(grouped)
    return np.einsum("mtkc,tk->mtc", grouped, weights), int((missing.any(2) & ~missing.all(2)).sum())
