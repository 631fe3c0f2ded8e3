"""Dates of any CF calendar as days since its 1970-01-01, and their place in the year."""

import cftime
import numpy as np

GREGORIAN = "proleptic_gregorian"  # that of datetime64
HARMONICS = (
    4  # of the seasonal cycle below a month. The shortest lasts three months, which follows a monsoon.
)
_EPOCH = "days since 1970-01-01"
_NANOSECOND_REACH = 106_500  # days either side of 1970 that datetime64[ns] can hold


def are_dates(stamps: np.ndarray) -> bool:
    """Whether stamps are datetime64 or cftime dates."""
    return stamps.dtype.kind == "M" or (stamps.size > 0 and isinstance(stamps.flat[0], cftime.datetime))


def calendar_of(dates: np.ndarray) -> str:
    """The CF name of the dates' calendar."""
    return GREGORIAN if dates.dtype.kind == "M" else dates.flat[0].calendar


def to_days(dates: np.ndarray) -> np.ndarray:
    """Dates as days, with fractions, since 1970-01-01 of their calendar."""
    if dates.dtype.kind == "M":
        return dates.astype("datetime64[s]").astype(np.int64) / 86400
    return np.asarray(cftime.date2num(dates, _EPOCH, calendar_of(dates)), float)


def to_dates(days: np.ndarray, calendar: str) -> np.ndarray:
    """Whole days as dates: datetime64 in the real calendar, and cftime dates in those of models.

    datetime64 is in nanoseconds where they reach, else in seconds: control runs start in year 1, and scenarios
    end in 2300.
    """
    days = np.asarray(days).astype(np.int64)
    if calendar != GREGORIAN:
        return np.asarray(cftime.num2date(days, _EPOCH, calendar))
    near = (np.abs(days) < _NANOSECOND_REACH).all()
    return days.astype("datetime64[D]").astype("datetime64[ns]" if near else "datetime64[s]")


def month_starts(months: np.ndarray, calendar: str) -> np.ndarray:
    """The first day of each month, where months count from January 1970."""
    if calendar == GREGORIAN:
        return np.asarray(months).astype("datetime64[M]").astype("datetime64[D]").astype(float)
    distinct, back = np.unique(months, return_inverse=True)
    epoch = cftime.datetime(1970, 1, 1, calendar=calendar).toordinal()
    firsts = [cftime.datetime(1970 + m // 12, m % 12 + 1, 1, calendar=calendar) for m in distinct.tolist()]
    days = np.array([first.toordinal() - epoch for first in firsts], dtype=float)
    return days[back].reshape(np.shape(months))


def months_of(days: np.ndarray, calendar: str) -> np.ndarray:
    """The month that each day falls in, counted from January 1970."""
    ends = cftime.num2date(np.floor([days.min(), days.max()]), _EPOCH, calendar)
    first, last = ((date.year - 1970) * 12 + date.month - 1 for date in ends)
    return first + np.searchsorted(month_starts(np.arange(first, last + 1), calendar), days, side="right") - 1


def year_bounds(years: np.ndarray, calendar: str) -> tuple[np.ndarray, np.ndarray]:
    """The first day and the length of each year, where years count from 1970."""
    begins = month_starts(years * 12, calendar)
    return begins, month_starts(years * 12 + 12, calendar) - begins


def year_fractions(days: np.ndarray, calendar: str) -> np.ndarray:
    """How much of its year has passed at each moment, in [0, 1)."""
    begins, lengths = year_bounds(months_of(days, calendar) // 12, calendar)
    return (days - begins) / lengths


def harmonics(fractions: np.ndarray, count: int = HARMONICS) -> np.ndarray:
    """(n, 1 + 2 count): a constant, and the cosines and sines of the year's first harmonics."""
    angles = 2 * np.pi * fractions[:, None] * np.arange(1, count + 1)
    return np.column_stack([np.ones(len(fractions)), np.cos(angles), np.sin(angles)])
