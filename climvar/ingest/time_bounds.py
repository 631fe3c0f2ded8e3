"""Time bounds that cannot be taken as they are: broken rows, and periods that straddle two steps."""

import numpy as np

from climvar.core.errors import listing, warn
from climvar.core.time_axis import MONTH, YEAR, TimeStep

_LONGEST_ROW = 1.8  # times the usual length
_NEAR_EDGE = 0.25  # of a step


def checked_bounds(
    days: np.ndarray, bounds: np.ndarray, calendar: str, step: TimeStep, label: str
) -> np.ndarray | None:
    """Ascending bounds (n, 2) for the stamps (n,), with broken rows mended; None if they are of no use."""
    bounds = np.sort(bounds, axis=1)
    low, high = bounds.T
    good = (low < high) & (low - 1 <= days) & (days <= high + 1)
    if good.any():
        length, gaps = np.quantile((high - low)[good], 0.5, method="lower"), np.diff(np.unique(days))
        if gaps.size and length > 1.5 * np.median(gaps):  # running means overlap
            good[:] = False
        elif gaps.size:  # a long row is broken only if it takes in another row
            middles = np.sort((low + high)[good] / 2)
            covers = np.searchsorted(middles, high) - np.searchsorted(middles, low) > 1
            good &= ~(covers & (high - low > _LONGEST_ROW * length))
    if good.all():
        return bounds
    if good.any():
        bounds[~good] = days[~good, None] + np.median(bounds[good] - days[good, None], axis=0)
        warn(
            f"{label} has time bounds that are empty or do not fit their stamps (step "
            f"{listing(np.flatnonzero(~good) + 1)} of {len(days)}). Those steps were dated as the others are."
        )
        return bounds
    known, unit = np.isfinite(bounds).all(axis=1) & (low < high), MONTH if step == YEAR else step
    middles = bounds[known].mean(axis=1)
    if known.any() and np.median(np.abs(middles - days[known])) > unit.mean_days * _NEAR_EDGE:
        warn(
            f"The time bounds of {label} overlap or do not hold their stamps, so its stamps alone were used."
        )
    return None


def spread_shared_steps(
    numbers: np.ndarray,
    days: np.ndarray,
    bounds: np.ndarray | None,
    step: TimeStep,
    calendar: str,
    label: str,
) -> np.ndarray:
    """Where two periods fall in one step, move one to an empty step next door that it reaches into.

    Without bounds, its stamp must be near that step, which must be a gap within the record.
    """
    numbers, order, moved = numbers.copy(), np.argsort(days, kind="stable"), []
    reach = _NEAR_EDGE * step.mean_days
    for at in np.flatnonzero((np.diff(numbers[order]) == 0) & (np.diff(days[order]) > reach)):
        for row, side in ((order[at], 0), (order[at + 1], 1)):
            target = numbers[row] + 2 * side - 1
            edge = step.start_days(numbers[[row]] + side, calendar)[0]
            if bounds is None:
                reaches = abs(days[row] - edge) <= reach and numbers.min() < target < numbers.max()
            else:
                reaches = bounds[row, 0] + 1 < edge < bounds[row, 1] - 1
            if reaches and target not in numbers:
                numbers[row] = target
                moved.append(target)
                break
    if moved:
        warn(
            f"{label} has two values in one {step.name}, as GRACE has. One was moved to the empty {step.name} "
            f"next to it: {listing(step.labels(np.array(moved)))}."
        )
    return numbers
