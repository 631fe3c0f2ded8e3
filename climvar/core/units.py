"""Units: whether two spellings agree, and whether a value is a total over its time interval."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

_SYNONYMS = {
    "degc": r"(deg(rees?)?[ _]?|°)?c(elsius|entigrade)?",
    "k": r"(deg(rees?)?[ _]?|°)?k(elvins?)?",
    "%": r"percent(age)?",
    "hpa": r"mb|mbar|millibars?",
    "pa": r"pascals?",
    "m": r"met(er|re)s?",
    "mm": r"millimet(er|re)s?",
    "day": r"d|days",
    "s": r"sec|seconds?",
    "month": r"mon|months",
    "1": r"0-1|\(0 - 1\)|fraction|dimensionless|unitless|none",
}
_AMOUNT_UNITS = ("mm", "cm", "m", "in", "inch", "inches", "kg m-2", "m of water equivalent")
_ENERGY_UNITS = ("J m-2", "kJ m-2", "MJ m-2")
_ACCUMULATED_QUANTITIES = re.compile(r"precip|rain|snowfall|evapo|runoff|^(pr|pre|prcp|ppt|rr|tp|pet)\b")
# ERA5's monthly files give these per day, under units that do not say so.
_ERA5_ACCUMULATED = re.compile(
    r"tp|cp|lsp|sf|csf|lsf|e|es|pev|s?s?ro|smlt|[st][st]r[du]?c?|s[sl]hf|tisr|[fc]dir"
)
_PER_MONTH = re.compile(
    r"\s*(/\s*|\bper\s+)(month|mon|mo)\b|[\s.*]*\b(month|mon|mo)(\^|\*\*)?(-1|⁻¹)", re.IGNORECASE
)
_RATE = re.compile(r"(/\s*|\bper\s+)(s|h|hr|hour|d|day)\b|\b(s|h|hr|hour|d|day)(\^|\*\*)?-1", re.IGNORECASE)
_DAY_COUNTS = {"days", "day", "d"}
_WATER_DEPTHS = {"mm", "cm", "in", "inch", "inches", "millimeters", "millimetres"}
_FALLS_OR_EVAPORATES = re.compile(
    r"precip(?!itable)|\brain|snowfall|evapo|runoff|^(pre?|prcp|ppt|pet|tp)\b", re.IGNORECASE
)


def _canonical(word: str) -> str:
    return next((name for name, pattern in _SYNONYMS.items() if re.fullmatch(pattern, word)), word)


def _powers(units: str) -> dict[str, int]:
    """The exponent of each base unit: {"mm": 1, "day": -1} for "mm/d"."""
    text = _canonical(units.strip().lower()).translate(str.maketrans("²³¹⁻", "231-", "^{}"))
    powers: Counter[str] = Counter()
    for index, factor in enumerate(re.split(r"/| per ", text.replace("**", ""))):
        for term in re.findall(r"[^\s*.]+", factor):
            match = re.fullmatch(r"([a-z]+)(-?\d+)", term)
            word, power = (match[1], int(match[2])) if match else (term, 1)
            powers[_canonical(word)] += -power if index else power
    return {word: power for word, power in powers.items() if power and word != "1"}


def same_units(one: str, other: str) -> bool:
    """Whether two texts spell the same unit.

    >>> same_units("kg/m^2/s", "kg m**-2 s**-1"), same_units("degC", "K")
    (True, False)
    """
    return _powers(one) == _powers(other)


def _is_one_of(attrs: Mapping[Any, Any], choices: tuple[str, ...]) -> bool:
    return any(same_units(str(attrs.get("units", "")), choice) for choice in choices)


def is_accumulation(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Whether values are totals over a time interval, as rainfall is, rather than states or rates."""
    summed = re.search(r"time: *sum", str(attrs.get("cell_methods", "")))
    if summed or attrs.get("GRIB_stepType") == "accum" or _is_one_of(attrs, ("days",)):
        return True
    words = f"{name} {attrs.get('long_name', '')} {attrs.get('standard_name', '')}".lower()
    if _is_one_of(attrs, _ENERGY_UNITS):
        return bool(re.search("radia|flux", words))
    accumulates = bool(_ACCUMULATED_QUANTITIES.search(words)) and "precipitable" not in words
    return accumulates and _is_one_of(attrs, _AMOUNT_UNITS)


def is_daily_accumulation(name: str, attrs: Mapping[Any, Any], history: str) -> bool:
    """Whether a monthly variable is one of ERA5's mean daily totals."""
    old_layout = "grib_to_netcdf" in history and "sum" not in history and _ERA5_ACCUMULATED.fullmatch(name)
    marked = attrs.get("GRIB_stepType") == "avgad" or bool(old_layout)
    return marked and _is_one_of(attrs, ("m", "m of water equivalent", "J m-2"))


def per_step(units: str, step_days: float) -> str:
    """The units of the mean of totals that each cover `step_days` days. A rate keeps its units.

    >>> per_step("mm", 1), per_step("m", 1 / 24), per_step("mm/day", 1)
    ('mm/day', 'm/hour', 'mm/day')
    """
    if any(_powers(units).get(word, 0) < 0 for word in ("day", "hour", "hr", "h", "s")):
        return units
    # A 6-hourly file may hold 6-hour totals, or every sixth hourly total.
    return f"{units}/{'day' if step_days >= 1 else 'hour' if round(step_days * 1440) == 60 else 'step'}"


def months_add_up(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Whether monthly values add up over a quarter or a year, as mm/month do and mm/day or kelvin do not.

    This differs on purpose from `is_accumulation`, which asks whether a value in a file built up over that
    file's own time step. Daily rain in mm is an accumulation, but its monthly mean, in mm/day, is averaged over
    a quarter. A value in mm/month is a rate by its units, but three of them add up to a quarter's.
    """
    units = str(attrs.get("units", "")).strip()
    if _PER_MONTH.search(units) or units.lower() in _DAY_COUNTS:
        return True
    if stated := re.findall(r"time:\s*(\w+)", str(attrs.get("cell_methods", ""))):
        return stated[-1] == "sum" and not _RATE.search(units)
    # A bare depth may also be a state, such as snow depth, so the name decides.
    names = (name, attrs.get("standard_name"), attrs.get("long_name"))
    return units.lower() in _WATER_DEPTHS and any(_FALLS_OR_EVAPORATES.search(str(name)) for name in names)


def days_add_up(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Whether daily values add up over a longer step: they are amounts, and their units are no rate."""
    units = str(attrs.get("units", ""))
    return is_accumulation(name, attrs) and not (_RATE.search(units) or _PER_MONTH.search(units))


def aggregated_attrs(attrs: Mapping[Any, Any], *, total: bool, of_months: bool) -> dict[Any, Any]:
    """A variable's attributes once its months or days are added up or averaged: new units and `cell_methods`."""
    attrs = dict(attrs)
    if total and "units" in attrs:
        attrs["units"] = _PER_MONTH.sub("", str(attrs["units"])).strip() or "1"
    mean = "time: mean (weighted by the days in each month)" if of_months else "time: mean"
    return attrs | {
        "cell_methods": f"{attrs.get('cell_methods', '')} {'time: sum' if total else mean}".strip()
    }
