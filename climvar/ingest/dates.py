"""Time stamps in any CF unit and calendar, as days since 1970-01-01 of their own calendar."""

import re
from typing import Any

import cftime
import numpy as np
import xarray as xr

from climvar.core.errors import InputError
from climvar.ingest.fills import decoded

_GREGORIAN = "proleptic_gregorian"
_CALENDARS = {
    **dict.fromkeys(("standard", "gregorian", "mixed", ""), "standard"),
    **dict.fromkeys(("proleptic_gregorian", "iso8601"), _GREGORIAN),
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
# A time zone is left unread on purpose: a month is the file's own month, not that of Greenwich.
_SINCE = re.compile(
    r"(\w+)\s+(?:since|after|from)\s+(\d{1,4})(?:[-/](\d\d?))?(?:[-/](\d\d?))?(?![-/\d])"
    r"(?:[ t_]+(\d\d?)(?::(\d\d?))?(?::(\d\d?))?)?"
)
_REMEDY = "Give it CF units, such as 'days since 1900-01-01'."


def has_date_units(variable: Any) -> bool:
    """Whether a variable says that it holds dates."""
    units = str(variable.attrs.get("units", "")).lower()
    return variable.dtype.kind == "M" or bool(re.search(r"\w\s+(since|after|from)\s+\d|%y%m", units))


def month_starts(months: np.ndarray, calendar: str) -> np.ndarray:
    """The day on which each month begins; months count from January 1970."""
    distinct, back = np.unique(months, return_inverse=True)
    epoch = cftime.datetime(1970, 1, 1, calendar=calendar).toordinal()
    firsts = [cftime.datetime(1970 + int(m) // 12, int(m) % 12 + 1, 1, calendar=calendar) for m in distinct]
    return np.array([first.toordinal() - epoch for first in firsts], dtype=float)[back].reshape(months.shape)


def month_of(days: np.ndarray, calendar: str) -> np.ndarray:
    """The month that each day lies in."""
    ends = cftime.num2date(np.floor([days.min(), days.max()]), "days since 1970-01-01", calendar)
    first, last = ((date.year - 1970) * 12 + date.month - 1 for date in ends)
    return first + np.searchsorted(month_starts(np.arange(first, last + 1), calendar), days, side="right") - 1


def read_days(variable: xr.Variable, what: str, like: xr.Variable | None = None) -> tuple[np.ndarray, str]:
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
            days, calendar = _from_dates(variable.values), _GREGORIAN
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
        calendar = _GREGORIAN  # the only real-world calendar with a year 0
    if not (1 <= month <= 12 and 1 <= day <= 31):
        raise ValueError("they count from a day that does not exist")
    origin_month = (year - 1970) * 12 + month - 1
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
        return _from_months((numbers - 1970) * 12, calendar)
    for digits in (1, 100):
        if low >= 150001 * digits and high < 250000 * digits:
            year, month = np.divmod((numbers // digits).astype(int), 100)
            day = numbers % 100 - 1 if digits == 100 else 0 * numbers
            if ((month >= 1) & (month <= 12) & (day >= 0) & (day < 31)).all():
                return month_starts((year - 1970) * 12 + month - 1, calendar) + day
    raise ValueError(f"they run from {low:g} to {high:g}")


def _from_months(months: np.ndarray, calendar: str) -> np.ndarray:
    if not (np.abs(months) < 1e5).all():
        raise ValueError("some are thousands of years away")
    whole = np.floor(months + 1e-6).astype(int)
    begin, end = month_starts(whole, calendar), month_starts(whole + 1, calendar)
    return begin + np.maximum(months - whole, 0) * (end - begin)
