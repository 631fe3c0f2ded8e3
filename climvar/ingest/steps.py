"""Which part of which month each time step stands for.

Steps are a structured array. `month` counts from January 1970; `start` (from the month's beginning),
`length` and `month_days` are in days of the file's own calendar.
"""

import numpy as np

from climvar.core.errors import InputError, listing
from climvar.ingest.dates import month_of, month_starts

STEP = np.dtype([("month", "i8"), ("start", "f8"), ("length", "f8"), ("month_days", "f8")])
WHOLE = np.inf  # the length of a step that is its whole month
UNKNOWN = 0.0  # the length of a file's only step, until other files tell
_SHORTEST_MONTH, _LONGEST_MONTH = 26, 45


def whole_months(months: np.ndarray) -> np.ndarray:
    """A step for each of the months."""
    steps = np.zeros(len(months), STEP)
    steps["month"], steps["length"] = months, WHOLE
    return steps


def step_keys(steps: np.ndarray) -> np.ndarray:
    """Integers that sort in time and are equal for the same step in different files."""
    kind = np.digitize(steps["length"], [1e-9, 1, 1.5, WHOLE])
    return (steps["month"] * 2**22 + np.round(steps["start"] * 86400).astype(int)) * 8 + kind


def name_months(months: np.ndarray) -> str:
    """Months for a message, with runs joined.

    >>> name_months(np.array([374, 380, 381, 382]))
    '2001-03, 2001-09 to 2001-11'
    """
    months = np.unique(months).astype(int)
    runs = [run.astype("M8[M]") for run in np.split(months, np.flatnonzero(np.diff(months) > 1) + 1)]
    return listing((f"{run[0]} to {run[-1]}" if len(run) > 1 else run[0] for run in runs), 6)


def find_steps(days: np.ndarray, bounds: np.ndarray | None, calendar: str, label: str) -> np.ndarray:
    """The steps of a file, in its own order, from its stamps and (n, 2) bounds."""
    span = None
    if bounds is not None and _credible(days, bounds):
        days, span = bounds.mean(axis=1), float(np.median(np.ptp(bounds, axis=1)))
    gaps = np.diff(np.unique(np.floor(days)))
    coarse_stamps = gaps.size >= 2 and gaps.min() > _LONGEST_MONTH
    if coarse_stamps or (span or 0) > _LONGEST_MONTH:
        raise InputError(
            f"{label} has one value every {np.median(gaps) if gaps.size else span:.0f} days, but climvar "
            "needs monthly, daily or hourly data. Use the monthly version of this product."
        )
    if (span or 0) >= _SHORTEST_MONTH:
        return whole_months(month_of(days, calendar))
    if gaps.size and np.median(gaps) >= _SHORTEST_MONTH:
        return whole_months(_stamped_months(days, calendar))
    steps = np.zeros(len(days), STEP)
    steps["month"] = month_of(days, calendar)
    begins = month_starts(steps["month"], calendar)
    steps["start"], steps["month_days"] = days - begins, month_starts(steps["month"] + 1, calendar) - begins
    return with_lengths(steps, days, span)


def _credible(days: np.ndarray, bounds: np.ndarray) -> bool:
    """Bounds count if they hold their stamps and do not overlap, as those of running means do."""
    low, high = bounds.min(axis=1), bounds.max(axis=1)
    gaps = np.diff(np.unique(days))
    overlapping = gaps.size > 0 and np.median(high - low) > 1.5 * np.median(gaps)
    return bool(((low < high) & (low - 1 <= days) & (days <= high + 1)).all()) and not overlapping


def _stamped_months(days: np.ndarray, calendar: str) -> np.ndarray:
    """Each stamp's own month, unless rounding or fixed-length months scatter them around the 1st."""
    own, nearest = month_of(days, calendar), month_of(days + 15, calendar)
    if np.abs(days - month_starts(nearest, calendar)).max() > 5:
        return own
    own_breaks, nearest_breaks = ((np.diff(np.sort(months)) != 1).sum() for months in (own, nearest))
    return nearest if nearest_breaks < own_breaks else own


def with_lengths(steps: np.ndarray, days: np.ndarray, span: float | None = None) -> np.ndarray:
    """Steps shorter than a month, with the lengths that the spacing of their stamps implies."""
    stamps, back = np.unique(days, return_inverse=True)
    gaps = np.diff(stamps)
    usual = span or (float(np.quantile(gaps, 0.5, method="lower")) if gaps.size else UNKNOWN)
    if usual >= 1.5 and not span and np.quantile(gaps, 0.1, method="lower") < 1.5:
        usual = 1  # daily data with most days absent
    steps = steps.copy()
    if usual == UNKNOWN:
        steps["length"] = UNKNOWN
    elif usual >= 1.5:  # pentads and dekads stretch to fit the month or the year
        following = np.append(gaps, usual)
        steps["length"] = np.where(np.abs(following - usual) <= 0.4 * usual, following, usual)[back]
    elif usual > 0.75:
        steps["start"], steps["length"] = np.floor(steps["start"]), 1
    else:  # month by month, since stations report more often as the years go by
        for month in np.unique(steps["month"]):
            rows = steps["month"] == month
            near = np.diff(np.unique(days[rows]))
            near = near[near <= 1]
            typical = np.quantile(near, 0.5, method="lower") if near.size > 50 and not span else usual
            steps["length"][rows] = 1 / np.round(1 / typical)
    return steps
