"""A file's time axis: finding it, and decoding any CF unit and calendar to days since 1970-01-01."""

import re
from collections.abc import Hashable
from typing import Any

import cftime
import numpy as np
import xarray as xr

from climvar.core.calendars import GREGORIAN
from climvar.core.errors import InputError, warn
from climvar.core.time_axis import MONTH, TimeStep
from climvar.ingest.gridded.axes import attribute_text, bounds_names
from climvar.ingest.gridded.fill_values import decoded
from climvar.ingest.time_intervals import calendar_month_numbers, find_intervals

_TIME_NAMES = ("valid_time", "time", "time_counter", "t", "date", "times", "datetime")
_CALENDARS = {
    **dict.fromkeys(("standard", "gregorian", "mixed", ""), "standard"),
    **dict.fromkeys(("proleptic_gregorian", "iso8601"), GREGORIAN),
    **dict.fromkeys(("noleap", "no_leap", "365", "365_day", "365_days", "365day"), "noleap"),
    **dict.fromkeys(("all_leap", "366", "366_day", "366_days", "366day"), "all_leap"),
    **dict.fromkeys(("360", "360_day", "360_days", "360day"), "360_day"),
    "julian": "julian",
}
_PER_DAY = {
    **dict.fromkeys(("day", "d"), 1.0),
    **dict.fromkeys(("hour", "hr", "h"), 24.0),
    **dict.fromkeys(("minute", "min"), 1440.0),
    **dict.fromkeys(("second", "sec", "s"), 86400.0),
    **dict.fromkeys(("millisecond", "msec", "ms"), 864e5),
    **dict.fromkeys(("microsecond", "us"), 864e8),
    **dict.fromkeys(("nanosecond", "ns"), 864e11),
    "week": 1 / 7,
}
_MONTHS = {"month": 1, "mon": 1, "year": 12, "yr": 12, "common_year": 12}
# Time zones are ignored on purpose: converting to UTC could move a value into another month.
_SINCE = re.compile(
    r"(\w+)\s+(?:since|after|from)\s+(\d{1,4})(?:[-/](\d\d?))?(?:[-/](\d\d?))?(?![-/\d])"
    r"(?:[ t_]+(\d\d?)(?::(\d\d?))?(?::(\d\d?))?)?"
)
_REMEDY = "Give it CF units, such as 'days since 1900-01-01'."


def has_date_units(variable: Any) -> bool:
    """Whether a variable says that it holds dates."""
    units = str(variable.attrs.get("units", "")).lower()
    return variable.dtype.kind == "M" or bool(re.search(r"\w\s+(since|after|from)\s+\d|%y%m", units))


def find_time(stored: xr.Dataset) -> str | None:
    """The name of the time variable. A forecast's valid time is preferred to its start time."""
    bounds = bounds_names(stored)

    def rank(name: Hashable) -> tuple[bool, ...]:
        variable, lower = stored.variables[name], str(name).lower()
        declared = attribute_text(variable, "standard_name") == "time"
        dated = has_date_units(variable)
        return (
            variable.ndim == 1,
            dated,
            lower == "valid_time",
            declared,
            name in stored.dims,
            lower in _TIME_NAMES,
        )

    candidates = [
        name
        for name, variable in stored.variables.items()
        if name not in bounds
        and (
            has_date_units(variable)
            or str(name).lower() in _TIME_NAMES
            or attribute_text(variable, "axis") == "t"
        )
        and (variable.ndim <= 1 or (has_date_units(variable) and "featureType" in stored.attrs))
    ]
    return str(max(candidates, key=rank)) if candidates else None


def read_intervals(stored: xr.Dataset, name: str, step: TimeStep, label: str) -> tuple[np.ndarray, TimeStep]:
    """The file's intervals and their step, from its time variable and that variable's bounds."""
    time = stored.variables[name]
    if not time.size:
        raise InputError(f"{label} has no time steps. Download or write it again.")
    what = f"The time axis of {label}"
    days, calendar = _read_days(time, what)
    bounds = None
    for candidate in (time.attrs.get("bounds"), f"{name}_bnds", f"{name}_bounds"):
        edges = stored.variables.get(candidate)
        if edges is not None and edges.size == 2 * time.size and bounds is None:
            try:
                pairs = edges.transpose(*time.dims, ..., missing_dims="ignore")
                bounds = _read_days(pairs, what, like=time)[0].reshape(-1, 2)
            except InputError:
                warn(f"The time bounds of {label} are not dates, so its stamps alone were used.")
    intervals, step = find_intervals(days, bounds, calendar, step, label)
    if "climatology" in time.attrs:
        warn(f"{label} is a climatology: its dates are placeholders, and it does not vary by year.")
    elif bounds is None and step == MONTH and _may_be_end_stamped(stored, time, intervals):
        warn(
            f"{label} has lost its time bounds and runs from a February to a January. If it is model output "
            "stamped at the end of each month, it was read a month late: save it again with its bounds."
        )
    return intervals, step


def _may_be_end_stamped(stored: xr.Dataset, time: xr.Variable, intervals: np.ndarray) -> bool:
    """Whether this looks like monthly model output, February to January, whose bounds were dropped."""
    had_bounds = "bounds" in time.attrs or re.match(r"CAM|CESM|CLM|E3SM", str(stored.attrs.get("source")))
    first, last = intervals["step"].min(), intervals["step"].max()
    return bool(had_bounds) and (first % MONTH.per_year, last % MONTH.per_year) == (1, 0)


def _read_days(variable: xr.Variable, what: str, like: xr.Variable | None = None) -> tuple[np.ndarray, str]:
    """A time variable's days and calendar. Bounds take from `like` the attributes that they lack."""
    attrs = dict(like.attrs if like is not None else {})
    attrs |= {
        key: value for key, value in variable.attrs.items() if key != "units" or has_date_units(variable)
    }
    units = str(variable.attrs.get("units", "") if "units" not in attrs else attrs["units"]).strip().lower()
    name = str(attrs.get("calendar", attrs.get("calendar_type", ""))).strip().lower()
    if name not in _CALENDARS:
        raise InputError(f"{what} has the unknown calendar {name!r}. Use a CF one, such as 'standard'.")
    calendar = _CALENDARS[name]
    try:
        if variable.dtype.kind in "MOSUT":
            days, calendar = _from_dates(variable.values), GREGORIAN
        else:
            days, calendar = _from_numbers(decoded(variable).astype(float), units, calendar)
        if not (np.abs(days) < 3e6).all():
            raise ValueError("some are missing or thousands of years away")
    except (ValueError, OverflowError) as error:
        stated = f"its units are {units!r}" if units else "it has no units"
        raise InputError(f"{what} has no usable dates: {error}, and {stated}. {_REMEDY}") from error
    return np.round(days * 86400) / 86400, calendar


def _from_dates(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "M":
        texts = [text.decode() if isinstance(text, bytes) else str(text) for text in values.ravel()]
        if not all(re.match(r"\d{4}-\d\d", text) for text in texts):
            raise ValueError("they are not written as 2001-01-31")
        values = np.array([text.strip(" Z").replace("_", "T") for text in texts], "M8[s]").reshape(
            values.shape
        )
    return (values.astype("M8[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "D")


def _from_numbers(numbers: np.ndarray, units: str, calendar: str) -> tuple[np.ndarray, str]:
    if not np.isfinite(numbers).all():
        raise ValueError("some are missing")
    match = _SINCE.match(units)
    if match is None:
        return _from_plain_numbers(numbers, units, calendar), calendar
    unit = match[1] if match[1] in _PER_DAY else match[1].removesuffix("s")
    year, month, day = (int(part or 1) for part in match.groups()[1:4])
    hour, minute, second = (int(part or 0) for part in match.groups()[4:])
    if year == 0 and calendar in ("standard", "julian"):
        calendar = GREGORIAN  # the only real-world calendar with a year 0
    if not (1 <= month <= 12 and 1 <= day <= 31):
        raise ValueError("they count from a day that does not exist")
    origin_month = calendar_month_numbers(year, month)
    if unit in _MONTHS:
        return _from_months(origin_month + numbers * _MONTHS[unit] + (day - 1) / 31, calendar), calendar
    if unit not in _PER_DAY:
        raise ValueError(f"{unit!r} is not a unit of time")
    origin = (cftime.datetime(year, month, day, calendar=calendar)).toordinal()
    origin -= cftime.datetime(1970, 1, 1, calendar=calendar).toordinal()
    return origin + (hour * 3600 + minute * 60 + second) / 86400 + numbers / _PER_DAY[unit], calendar


def _from_plain_numbers(numbers: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """YYYYMMDD, YYYYMM or decimal years."""
    low, high = numbers.min(), numbers.max()
    if re.match(r"(day|hour|minute|second)s?\b(?! as)", units):
        raise ValueError("they count from no stated day")
    if low >= 1500 and high < 2500 and (numbers % 1).any():
        return _from_months((numbers - 1970) * MONTH.per_year, calendar)
    for digits in (1, 100):
        if low >= 150001 * digits and high < 250000 * digits:
            year, month = np.divmod((numbers // digits).astype(int), 100)
            day = numbers % 100 - 1 if digits == 100 else 0 * numbers
            if ((month >= 1) & (month <= 12) & (day >= 0) & (day < 31)).all():
                return MONTH.start_days(calendar_month_numbers(year, month), calendar) + day
    raise ValueError(f"they run from {low:g} to {high:g}")


def _from_months(months: np.ndarray, calendar: str) -> np.ndarray:
    """Days since 1970 from month numbers, which may have fractions."""
    if not (np.abs(months) < 1e5).all():
        raise ValueError("some are thousands of years away")
    whole = np.floor(months + 1e-6).astype(int)
    begin, end = MONTH.start_days(whole, calendar), MONTH.start_days(whole + 1, calendar)
    return begin + np.maximum(months - whole, 0) * (end - begin)
