"""Seasonal cycles of cubes (member, time, cell): a value for each period of the year, or below a month, harmonics.

A cycle is a table (row, cell) of those values, or of the coefficients of `calendars.harmonics`.
"""

import numpy as np

from climvar.core.calendars import harmonics, months_of
from climvar.core.time_axis import TimeStep

_PARTS = 12  # below a month, spread and coverage are judged by calendar month
_SPREAD_HARMONICS = 3
# Of the whole year's. A dry season's few drops must not be blown up to the size of the rains.
_LEAST_SPREAD = 0.1


def cycle_at(table: np.ndarray, step: TimeStep, numbers: np.ndarray) -> np.ndarray:
    """(time, cell): a cycle's values at the numbered steps."""
    if step.months or len(table) == 1:
        return table[numbers % len(table)]
    return harmonics(step.year_fractions(numbers), len(table) // 2) @ table


def parts_of_year(step: TimeStep, numbers: np.ndarray) -> np.ndarray:
    """The period of the year of each numbered step; below a month, the calendar month of its middle."""
    if step.months:
        return numbers % step.per_year
    return months_of(step.start_days(numbers, step.calendar) + step.days / 2, step.calendar) % _PARTS


def counts_by_part(cube: np.ndarray, step: TimeStep, numbers: np.ndarray) -> np.ndarray:
    """(part of the year, cell): how many values there are."""
    return _sums_by_part(~np.isnan(cube), step, numbers)


def _sums_by_part(cube: np.ndarray, step: TimeStep, numbers: np.ndarray) -> np.ndarray:
    parts = np.arange(step.per_year if step.months else _PARTS)
    return (parts[:, None] == parts_of_year(step, numbers)).astype(float) @ cube.sum(axis=0)


def fit_harmonics(
    levels: np.ndarray, step: TimeStep, numbers: np.ndarray, *, with_trend: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares cycle at the middle of the record, and the slope (cell,) a step that is fitted with it."""
    span = len(numbers)
    line = (numbers - numbers.mean()) / span * with_trend
    terms = np.column_stack([harmonics(step.year_fractions(numbers)), line])
    counts, size = (~np.isnan(levels)).sum(axis=0), terms.shape[1]
    mean = observed_mean(levels)
    # Each cell has its own gaps, and so its own normal equations.
    grams = (counts.T @ (terms[:, :, None] * terms[:, None]).reshape(span, -1)).reshape(-1, size, size)
    products = np.nansum(levels - mean, axis=0).T @ terms
    solution = np.einsum("ckl,cl->kc", np.linalg.pinv(grams, 1e-11, hermitian=True), products)
    solution[0] += mean
    return solution[:-1], solution[-1] / span


def fit_spread(
    residuals: np.ndarray, originals: np.ndarray, step: TimeStep, numbers: np.ndarray
) -> np.ndarray:
    """The cycle of the logarithm of the standard deviation of centred residuals, relative to the whole year's.

    `originals` are the values that the seasonal cycle and the trend were subtracted from.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        whole_year, counts = observed_mean(residuals**2), counts_by_part(residuals, step, numbers)

        def means(cube: np.ndarray) -> np.ndarray:
            return _sums_by_part(np.nan_to_num(cube), step, numbers) / counts

        squares = residuals**2 / whole_year
        variances = means(squares)
        own = means((originals - means(originals)[parts_of_year(step, numbers)]) ** 2) / whole_year
    # In a month with no rain, all that is left is the line or curve that was subtracted. Do not magnify that.
    variances = np.where(own < variances / 2, np.maximum(variances, 1), variances)
    logs = np.log(np.maximum(variances, _LEAST_SPREAD**2)) / 2
    for shift in (1, -1) * (len(logs) // 2):  # a part with no values takes those of its neighbour
        logs = np.where(np.isnan(logs), np.roll(logs, shift, axis=0), logs)
    logs = np.nan_to_num(logs)
    if step.months:
        return logs
    table = np.linalg.pinv(harmonics((np.arange(_PARTS) + 0.5) / _PARTS, _SPREAD_HARMONICS)) @ logs
    # Smoothing logarithms loses some variance, so set the level that leaves a mean square of 1.
    table[0] += np.nan_to_num(np.log(observed_mean(squares / np.exp(2 * cycle_at(table, step, numbers))))) / 2
    return table


def repeats_yearly(cube: np.ndarray, step: TimeStep, numbers: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Which cells hold the same values every year, to within `rounding` (cell,)."""
    if step.months > 1 or step.days == 7:
        return np.zeros(cube.shape[-1], bool)
    if step.months:
        spreads = [np.ma.masked_invalid(cube[:, month::12]).std(axis=(0, 1)) for month in range(12)]
        return np.ma.stack(spreads).max(axis=0).filled(np.nan) <= rounding
    # Leap years may follow the date or the day of the year, so they are compared only with each other.
    _, first, back = np.unique(step.year_fractions(numbers), return_index=True, return_inverse=True)
    later = first[back] != np.arange(len(numbers))
    changes = np.abs(cube[:, later] - cube[:, first[back][later]])
    compared = (~np.isnan(changes)).sum(axis=(0, 1))
    return (compared >= step.per_year / 4) & ~(changes > rounding).any(axis=(0, 1))


def observed_mean(cube: np.ndarray) -> np.ndarray:
    """The mean over members and time, skipping NaN. It is NaN, with no warning, where nothing was observed."""
    observed = ~np.isnan(cube)
    with np.errstate(invalid="ignore"):
        return cube.sum(axis=(0, 1), where=observed) / observed.sum(axis=(0, 1))
