"""The arithmetic of preparing, on (member, time, cell) arrays with NaN for gaps."""

from dataclasses import dataclass, replace

import numpy as np

from climvar.preprocess.recipe import Recipe


@dataclass(frozen=True)
class Transform:
    """What is subtracted from each cell's series and what it is divided by, pooled over members.

    `seasonal` is (period of the year, cell); the others are (cell,). `numbers` below are those of `Recipe`.
    """

    steps: Recipe
    seasonal: np.ndarray
    slope: np.ndarray
    center: np.ndarray
    scale: np.ndarray

    def baseline(self, numbers: np.ndarray) -> np.ndarray:
        """The seasonal means and the trend, (time, cell)."""
        return self.seasonal[numbers % len(self.seasonal)] + numbers[:, None] * self.slope

    def unscaled(self, levels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Every step but the last. Differencing costs the first time step."""
        anomalies = levels - self.baseline(numbers)
        return np.diff(anomalies, axis=1) if self.steps.difference else anomalies

    def apply(self, levels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Every step."""
        inverse = np.divide(1, self.scale, out=np.zeros_like(self.scale), where=self.scale != 0)
        # Adding zero turns -0.0 into 0.0.
        return (self.unscaled(levels, numbers) - self.center) * inverse + 0.0

    def undo(self, prepared: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Values in original units: levels, or if differenced, changes of level since the step before."""
        before = self.baseline(numbers - 1) if self.steps.difference else 0
        return prepared * self.scale + self.center + self.baseline(numbers) - before

    def at(self, cells: np.ndarray) -> "Transform":
        """The transform of some of the cells."""
        return Transform(
            self.steps, self.seasonal[:, cells], self.slope[cells], self.center[cells], self.scale[cells]
        )


def estimate(levels: np.ndarray, numbers: np.ndarray, steps: Recipe, rounding: np.ndarray) -> Transform:
    """Fit the steps. Variation below `rounding` (cell,) is none: such a series gets a scale of 0."""
    cells = levels.shape[-1]
    transform = Transform(steps, *_seasons_and_slope(levels, numbers, steps), np.zeros(cells), np.ones(cells))
    left = transform.unscaled(levels, numbers)
    if steps.normalize:
        center = _mean(left)
        spread = np.sqrt(_mean((left - center) ** 2))
        return replace(transform, center=center, scale=np.where(spread <= rounding, 0.0, spread))
    if steps.deseasonalize or steps.detrend or steps.difference:
        return replace(transform, scale=np.where(np.sqrt(_mean(left**2)) <= rounding, 0.0, 1.0))
    return transform


def rounding_error(monthly: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """How much each cell's series may vary through floating-point rounding alone."""
    precision = max(1e-12, 2 * float(np.finfo(dtype).eps) if dtype.kind == "f" else 0)
    return precision * np.fmax.reduce(np.abs(monthly), axis=(0, 1))


def repeats_yearly(monthly: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Which cells hold the same twelve values every year."""
    spreads = [np.ma.masked_invalid(monthly[:, month::12]).std(axis=(0, 1)) for month in range(12)]
    return np.ma.stack(spreads).max(axis=0).filled(np.nan) <= rounding


def seen_once(levels: np.ndarray, steps: Recipe) -> np.ndarray:
    """Which cells have a period of the year with a single value, whose anomaly is then 0 by construction."""
    counts = [
        np.isfinite(levels[:, start :: steps.step.per_year]).sum(axis=(0, 1))
        for start in range(steps.step.per_year)
    ]
    return (np.array(counts) == 1).any(axis=0)


def _seasons_and_slope(
    levels: np.ndarray, numbers: np.ndarray, steps: Recipe
) -> tuple[np.ndarray, np.ndarray]:
    """One least-squares fit of a mean for each period of the year and a common slope."""
    zero = np.zeros(levels.shape[-1])
    if not (steps.deseasonalize or steps.detrend):
        return zero[None], zero
    count = steps.step.per_year if steps.deseasonalize else 1
    season = numbers % count
    means = np.stack([_mean(levels[:, season == which]) for which in range(count)])
    if not (steps.detrend or steps.difference):
        return means, zero

    times = np.where(np.isnan(levels), np.nan, numbers[:, None])
    mean_times = np.stack([_mean(times[:, season == which]) for which in range(count)])
    offsets = times - mean_times[season]
    variance = _mean(offsets**2)
    slope = np.divide(
        _mean(offsets * (levels - means[season])), variance, out=zero.copy(), where=variance > 0
    )
    if steps.detrend:
        return means - slope * mean_times, slope
    # The trend stays in. Plain means would make it a staircase, whose differences jump every January.
    return means - slope * (mean_times - _mean(times)), zero


def _mean(cube: np.ndarray) -> np.ndarray:
    """The mean over members and time of what was observed; NaN, quietly, where nothing was."""
    observed = ~np.isnan(cube)
    with np.errstate(invalid="ignore"):
        return cube.sum(axis=(0, 1), where=observed) / observed.sum(axis=(0, 1))
