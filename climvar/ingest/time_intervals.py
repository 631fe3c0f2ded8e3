"""The intervals that a file's time stamps cover, placed within the steps of the output.

A *step* is one step of the result, numbered by its `TimeStep` (see `Options.step`). An *interval* is the
time that one stored value covers: an hour, a day, a dekad or a whole step. Intervals are structured arrays
of `INTERVAL`, with durations in days of the file's own calendar:

step       the number of the output step that the interval lies in
start      the days from the beginning of that step
length     the days covered, or WHOLE_STEP, or UNKNOWN_LENGTH
step_days  the length of that step; 0 for a whole step, which needs no averaging
"""

from typing import NamedTuple

import numpy as np

from climvar.core.errors import InputError, listing
from climvar.core.time_axis import MONTH, TimeStep

INTERVAL = np.dtype([("step", "i8"), ("start", "f8"), ("length", "f8"), ("step_days", "f8")])
WHOLE_STEP = np.inf
UNKNOWN_LENGTH = 0.0  # a file with one stamp and no bounds; other files may settle it
_MOST_DAYS_IN_STEP = 366


class StampSpacing(NamedTuple):
    """How to recognise a file that has one value for each output step. All are in days."""

    shortest: float  # closer stamps are averaged
    longest: float  # stamps further apart are refused
    half: float  # half a step
    jitter: float  # how far rounding may move a stamp from the start of its step


STAMP_SPACING = {MONTH: StampSpacing(shortest=26, longest=45, half=15, jitter=5)}


def whole_steps(numbers: np.ndarray) -> np.ndarray:
    """An interval that covers each of the numbered steps entirely."""
    intervals = np.zeros(len(numbers), INTERVAL)
    intervals["step"], intervals["length"] = numbers, WHOLE_STEP
    return intervals


def day_keys(intervals: np.ndarray) -> np.ndarray:
    """Integers that sort in time and are equal for intervals that start on the same day."""
    return intervals["step"] * _MOST_DAYS_IN_STEP + intervals["start"].astype(int)


def interval_keys(intervals: np.ndarray) -> np.ndarray:
    """Integers that sort in time and are equal for the same interval in different files."""
    seconds = intervals["step"] * _MOST_DAYS_IN_STEP * 86400 + np.round(intervals["start"] * 86400).astype(
        int
    )
    # Unknown, under a day, a day, several days and a whole step differ even if they start together.
    length_class = np.digitize(intervals["length"], [1e-9, 1, 1.5, WHOLE_STEP])
    return seconds * 8 + length_class


def years_of(numbers: np.ndarray, step: TimeStep) -> np.ndarray:
    """The year in which each numbered step begins."""
    return step.start_dates(numbers).astype("datetime64[Y]").astype(int) + 1970


def calendar_month_numbers(year: np.ndarray | int, month: np.ndarray | int) -> np.ndarray:
    """The numbers that `MONTH` gives to months written as a year and a month from 1 to 12."""
    return MONTH.numbers((np.asarray(year, np.int64) - 1970).astype("datetime64[Y]")) + month - 1


def describe_steps(numbers: np.ndarray, step: TimeStep) -> str:
    """Numbered steps as dates for a message, with consecutive ones joined.

    >>> describe_steps(np.array([374, 380, 381, 382]), MONTH)
    '2001-03, 2001-09 to 2001-11'
    """
    numbers = np.unique(numbers).astype(int)
    dates = step.start_dates(numbers).astype("datetime64[M]")
    runs = np.split(dates, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return listing((f"{run[0]} to {run[-1]}" if len(run) > 1 else run[0] for run in runs), 6)


def find_intervals(
    days: np.ndarray, bounds: np.ndarray | None, calendar: str, step: TimeStep, label: str
) -> np.ndarray:
    """A file's intervals, in its own order, from its stamps (n,) and bounds (n, 2) in days since 1970."""
    spacing, span = STAMP_SPACING[step], None
    if bounds is not None and _bounds_are_usable(days, bounds):
        days, span = bounds.mean(axis=1), float(np.median(np.ptp(bounds, axis=1)))
    gaps = np.diff(np.unique(np.floor(days)))
    coarse_stamps = gaps.size >= 2 and gaps.min() > spacing.longest
    if coarse_stamps or (span or 0) > spacing.longest:
        raise InputError(
            f"{label} has one value every {np.median(gaps) if gaps.size else span:.0f} days, but climvar "
            "needs monthly, daily or hourly data. Use the monthly version of this product."
        )
    if (span or 0) >= spacing.shortest:
        return whole_steps(step.numbers_of_days(days, calendar))
    if gaps.size and np.median(gaps) >= spacing.shortest:
        return whole_steps(_steps_of_stamps(days, calendar, step))
    intervals = np.zeros(len(days), INTERVAL)
    intervals["step"] = step.numbers_of_days(days, calendar)
    begins = step.start_days(intervals["step"], calendar)
    intervals["start"] = days - begins
    intervals["step_days"] = step.start_days(intervals["step"] + 1, calendar) - begins
    return with_lengths(intervals, days, span)


def _bounds_are_usable(days: np.ndarray, bounds: np.ndarray) -> bool:
    """Whether bounds contain their stamps and do not overlap. Those of running means overlap."""
    low, high = bounds.min(axis=1), bounds.max(axis=1)
    gaps = np.diff(np.unique(days))
    overlapping = gaps.size > 0 and np.median(high - low) > 1.5 * np.median(gaps)
    return bool(((low < high) & (low - 1 <= days) & (days <= high + 1)).all()) and not overlapping


def _steps_of_stamps(days: np.ndarray, calendar: str, step: TimeStep) -> np.ndarray:
    """The step that each stamp lies in; or the nearest start of a step, if the stamps scatter around those.

    Rounding, or months of a fixed length, can put a stamp meant for 1 March on 28 February.
    """
    spacing = STAMP_SPACING[step]
    own, nearest = step.numbers_of_days(days, calendar), step.numbers_of_days(days + spacing.half, calendar)
    if np.abs(days - step.start_days(nearest, calendar)).max() > spacing.jitter:
        return own
    own_breaks, nearest_breaks = ((np.diff(np.sort(numbers)) != 1).sum() for numbers in (own, nearest))
    return nearest if nearest_breaks < own_breaks else own


def with_lengths(intervals: np.ndarray, days: np.ndarray, span: float | None = None) -> np.ndarray:
    """Intervals shorter than a step, with the lengths that the spacing of their stamps implies."""
    stamps, back = np.unique(days, return_inverse=True)
    gaps = np.diff(stamps)
    usual = span or (float(np.quantile(gaps, 0.5, method="lower")) if gaps.size else UNKNOWN_LENGTH)
    if usual >= 1.5 and not span and np.quantile(gaps, 0.1, method="lower") < 1.5:
        usual = 1  # daily data with most days absent
    intervals = intervals.copy()
    if usual == UNKNOWN_LENGTH:
        intervals["length"] = UNKNOWN_LENGTH
    elif usual >= 1.5:  # pentads and dekads stretch to fit the month or the year
        following = np.append(gaps, usual)
        intervals["length"] = np.where(np.abs(following - usual) <= 0.4 * usual, following, usual)[back]
    elif usual > 0.75:
        intervals["start"], intervals["length"] = np.floor(intervals["start"]), 1
    else:  # judged in each step, since stations report more often in later years
        for number in np.unique(intervals["step"]):
            rows = intervals["step"] == number
            near = np.diff(np.unique(days[rows]))
            near = near[near <= 1]
            typical = np.quantile(near, 0.5, method="lower") if near.size > 50 and not span else usual
            intervals["length"][rows] = 1 / np.round(1 / typical)
    return intervals
