"""A file's time axis, decoded from any CF unit and calendar to days since 1970-01-01."""

import re
from collections.abc import Hashable
from typing import Any

import cftime
import numpy as np
import xarray as xr

from climvar.core.calendars import GREGORIAN
from climvar.core.errors import InputError, warn
from climvar.core.time_axis import MONTH, TimeStep
from climvar.ingest.gridded.axes import attribute_text, labels_of
from climvar.ingest.gridded.fill_values import decoded
from climvar.ingest.time_bounds import checked_bounds
from climvar.ingest.time_intervals import calendar_month_numbers, find_intervals

# Spellings in lower case, without blanks and punctuation. Leap seconds are too few to matter.
_CALENDARS = {
    "standard": r"|standard|gregorian|mixed(gregorianjulian)?|utc|tai|real|default",
    GREGORIAN: r"proleptic(gregorian)?|gregorianproleptic|iso(8601)?",
    "noleap": r"non?leaps?(years?)?|365(d|days?)?|commonyear",
    "all_leap": r"allleaps?(years?)?|366(d|days?)?",
    "360_day": r"360(d|days?)?|(thirty|uniform30|30)day(months?)?|equalmonths?",
    "julian": r"julian",
}
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(rf"(?:\b(\d\d?)[- ])?({'|'.join(_MONTH_NAMES)})[a-z]*[-, ]+(\d{{4}})")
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
    units = _with_iso_origin(attribute_text(variable, "units"))
    said = re.search(r"\w\s+(since|after|from)\s+\d|%y%m|^yyyy", units)
    in_name = (
        not units and variable.ndim == 1 and re.search(r"\byyyymm", attribute_text(variable, "long_name"))
    )
    return variable.dtype.kind == "M" or bool(said or in_name)


def _with_iso_origin(units: str) -> str:
    """Units with "January 1882" or "01-jan-1882" written as 1882-1-1."""
    return _NAMED_MONTH.sub(lambda at: f"{at[3]}-{_MONTH_NAMES.index(at[2]) + 1}-{at[1] or 1}", units)


def duration_of(units: str) -> tuple[float, int] | None:
    """A unit of time as (days, calendar months), one of them 0. None for any other unit."""
    unit = units if units in _PER_DAY else units.removesuffix("s")
    if unit in _MONTHS:
        return 0.0, _MONTHS[unit]
    return (1 / _PER_DAY[unit], 0) if unit in _PER_DAY else None


def read_intervals(
    stored: xr.Dataset, name: Hashable, step: TimeStep, label: str
) -> tuple[np.ndarray, TimeStep, np.ndarray]:
    """The file's intervals, their step and the moment that dates each, from its time variable and its bounds."""
    time = stored.variables[name]
    if not time.size:
        raise InputError(f"{label} has no time steps. Download or write it again.")
    what = f"The time axis of {label}"
    days, calendar = read_days(time, what)
    bounds = None
    for candidate in (time.attrs.get("bounds"), f"{name}_bnds", f"{name}_bounds"):
        edges = stored.variables.get(candidate)
        if edges is not None and edges.size == 2 * time.size and bounds is None:
            try:
                pairs = edges.transpose(*time.dims, ..., missing_dims="ignore")
                bounds = _read_bounds(pairs, what, time)
            except InputError:
                warn(f"The time bounds of {label} are not dates, so its stamps alone were used.")
    if bounds is not None:
        bounds = checked_bounds(days, bounds, calendar, step, label)
    intervals, step = find_intervals(days, bounds, calendar, step, label)
    if "climatology" in time.attrs:
        warn(f"{label} is a climatology: its dates are placeholders, and it does not vary by year.")
    elif bounds is None and step == MONTH and _may_be_end_stamped(stored, time, intervals):
        warn(
            f"{label} has lost its time bounds and runs from a February to a January. If it is model output "
            "stamped at the end of each month, it was read a month late: save it again with its bounds."
        )
    return intervals, step, days if bounds is None else bounds.mean(axis=1)


def _read_bounds(pairs: xr.Variable, what: str, time: xr.Variable) -> np.ndarray:
    """(n, 2) days, with NaN where a bound is missing."""
    values = pairs.values.reshape(-1)
    known = np.isfinite(decoded(pairs)).reshape(-1) if values.dtype.kind in "fiu" else values == values
    if not known.any():
        raise InputError(f"{what} has empty bounds.")
    days = np.full(values.shape, np.nan)
    days[known] = read_days(xr.Variable("bound", values[known], pairs.attrs), what, like=time)[0]
    return days.reshape(-1, 2)


def _may_be_end_stamped(stored: xr.Dataset, time: xr.Variable, intervals: np.ndarray) -> bool:
    """Whether this looks like monthly model output, February to January, whose bounds were dropped."""
    had_bounds = "bounds" in time.attrs or re.match(r"CAM|CESM|CLM|E3SM", str(stored.attrs.get("source")))
    first, last = intervals["step"].min(), intervals["step"].max()
    return bool(had_bounds) and (first % MONTH.per_year, last % MONTH.per_year) == (1, 0)


def read_days(variable: xr.Variable, what: str, like: xr.Variable | None = None) -> tuple[np.ndarray, str]:
    """A time variable's days and calendar. Bounds take from `like` the attributes that they lack."""
    attrs = dict(like.attrs if like is not None else {})
    attrs |= {
        key: value for key, value in variable.attrs.items() if key != "units" or has_date_units(variable)
    }
    units = str(variable.attrs.get("units", "") if "units" not in attrs else attrs["units"]).strip().lower()
    units = _with_iso_origin(units)
    name = str(attrs.get("calendar", attrs.get("calendar_type", ""))).strip().lower()
    letters = re.sub(r"[\W_]|calendar$", "", name)
    calendar = next(
        (known for known, spellings in _CALENDARS.items() if re.fullmatch(spellings, letters)), None
    )
    if calendar is None:
        raise InputError(f"{what} has the unknown calendar {name!r}. Use a CF one, such as 'standard'.")
    try:
        if variable.dtype.kind in "OSUT" and all(text.isdecimal() for text in np.ravel(labels_of(variable))):
            days = _from_plain_numbers(labels_of(variable).astype(float), "", calendar)
        elif variable.dtype.kind in "MOSUT":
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
        return from_months(origin_month + numbers * _MONTHS[unit] + (day - 1) / 31, calendar), calendar
    if unit not in _PER_DAY:
        raise ValueError(f"{unit!r} is not a unit of time")
    origin = (cftime.datetime(year, month, day, calendar=calendar)).toordinal()
    origin -= cftime.datetime(1970, 1, 1, calendar=calendar).toordinal()
    return origin + (hour * 3600 + minute * 60 + second) / 86400 + numbers / _PER_DAY[unit], calendar


def _from_plain_numbers(numbers: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """YYYYMMDDHH, YYYYMMDD, YYYYMM, decimal years, or whole years that are called so."""
    low, high = numbers.min(), numbers.max()
    if re.match(r"(day|hour|minute|second)s?\b(?! as)", units):
        raise ValueError("they count from no stated day")
    if (
        low >= 1500
        and high < 2500
        and ((numbers % 1).any() or re.match(r"yyyy$|(calendar[ _])?years?\b", units))
    ):
        return from_months((numbers - 1970) * MONTH.per_year, calendar)
    if low >= 1500010100 and high < 2500000000 and (numbers % 100 <= 24).all() and "yyyy" in units:
        return _from_plain_numbers(numbers // 100, units, calendar) + numbers % 100 / 24
    earliest = 101 if re.match("yyyy|.*%y%m", units) else 150001  # a control run may start in year 1
    for digits in (100,) if re.search("mm-?dd|%m%d", units) else (1, 100):
        if low >= earliest * digits and high < 250000 * digits:
            year, month = np.divmod((numbers // digits).astype(int), 100)
            day = numbers % 100 - 1 if digits == 100 else 0 * numbers
            if ((month >= 1) & (month <= 12) & (day >= 0) & (day < 31)).all():
                return MONTH.start_days(calendar_month_numbers(year, month), calendar) + day
    raise ValueError(f"they run from {low:g} to {high:g}")


def from_months(months: np.ndarray, calendar: str) -> np.ndarray:
    """Days since 1970 from month numbers, which may have fractions."""
    if not (np.abs(months) < 1e5).all():
        raise ValueError("some are thousands of years away")
    whole = np.floor(months + 1e-6).astype(int)
    begin, end = MONTH.start_days(whole, calendar), MONTH.start_days(whole + 1, calendar)
    return begin + np.maximum(months - whole, 0) * (end - begin)
