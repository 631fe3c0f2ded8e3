"""The seasonal means, trend, differences and scale of `prepare`, on (member, time, cell) arrays with NaN for gaps."""

from dataclasses import dataclass, replace

import numpy as np

from climvar.core.time_axis import MONTH
from climvar.preprocess.recipe import Recipe


@dataclass(frozen=True)
class Transform:
    """What is subtracted from each cell's series and what it is divided by. All members share it.

    In the methods, `levels` are aggregated values in the original units, (member, time, cell), and `numbers`
    (time,) are their time steps as numbered by `recipe.step`.

    Attributes
    ----------
    recipe : Recipe
        The operations.
    seasonal : ndarray (period of the year, cell)
        The seasonal means, including the trend's intercept. It has one row if there is no seasonal cycle.
    slope : ndarray (cell,)
        The trend, in original units per time step.
    center, scale : ndarray (cell,)
        The mean and standard deviation for normalising. A scale of 0 marks a constant series.
    """

    recipe: Recipe
    seasonal: np.ndarray
    slope: np.ndarray
    center: np.ndarray
    scale: np.ndarray

    def baseline(self, numbers: np.ndarray) -> np.ndarray:
        """The seasonal means and the trend, (time, cell)."""
        return self.seasonal[numbers % len(self.seasonal)] + numbers[:, None] * self.slope

    def unscaled(self, levels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Apply every operation except normalising. Differencing drops the first time step."""
        anomalies = levels - self.baseline(numbers)
        return np.diff(anomalies, axis=1) if self.recipe.difference else anomalies

    def apply(self, levels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Apply every operation."""
        inverse = np.divide(1, self.scale, out=np.zeros_like(self.scale), where=self.scale != 0)
        # Adding zero turns -0.0 into 0.0.
        return (self.unscaled(levels, numbers) - self.center) * inverse + 0.0

    def undo(self, prepared: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Values in original units: levels, or if differenced, changes of level since the step before."""
        before = self.baseline(numbers - 1) if self.recipe.difference else 0
        return prepared * self.scale + self.center + self.baseline(numbers) - before

    def select_cells(self, cells: np.ndarray) -> "Transform":
        """The transform of some of the cells."""
        return Transform(
            self.recipe, self.seasonal[:, cells], self.slope[cells], self.center[cells], self.scale[cells]
        )


def estimate(levels: np.ndarray, numbers: np.ndarray, recipe: Recipe, rounding: np.ndarray) -> Transform:
    """Estimate the transform of `levels`. A series that varies by at most `rounding` (cell,) gets a scale of 0."""
    cells = levels.shape[-1]
    transform = Transform(
        recipe, *_seasons_and_slope(levels, numbers, recipe), np.zeros(cells), np.ones(cells)
    )
    residuals = transform.unscaled(levels, numbers)
    if recipe.normalize:
        center = _observed_mean(residuals)
        spread = np.sqrt(_observed_mean((residuals - center) ** 2))
        return replace(transform, center=center, scale=np.where(spread <= rounding, 0.0, spread))
    if recipe.deseasonalize or recipe.detrend or recipe.difference:
        return replace(transform, scale=np.where(np.sqrt(_observed_mean(residuals**2)) <= rounding, 0.0, 1.0))
    return transform


def rounding_error(monthly: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """How much each cell's series may vary through floating-point rounding alone."""
    precision = max(1e-12, 2 * float(np.finfo(dtype).eps) if dtype.kind == "f" else 0)
    return precision * np.fmax.reduce(np.abs(monthly), axis=(0, 1))


def repeats_yearly(monthly: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Which cells hold the same twelve values every year."""
    year = MONTH.per_year
    spreads = [np.ma.masked_invalid(monthly[:, month::year]).std(axis=(0, 1)) for month in range(year)]
    return np.ma.stack(spreads).max(axis=0).filled(np.nan) <= rounding


def has_single_value_season(levels: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Which cells have a period of the year with a single value, whose anomaly is then 0 by construction."""
    counts = [
        np.isfinite(levels[:, start :: recipe.step.per_year]).sum(axis=(0, 1))
        for start in range(recipe.step.per_year)
    ]
    return (np.array(counts) == 1).any(axis=0)


def _seasons_and_slope(
    levels: np.ndarray, numbers: np.ndarray, recipe: Recipe
) -> tuple[np.ndarray, np.ndarray]:
    """One least-squares fit of a mean for each period of the year and a common slope."""
    zero = np.zeros(levels.shape[-1])
    if not (recipe.deseasonalize or recipe.detrend):
        return zero[None], zero
    seasons = recipe.step.per_year if recipe.deseasonalize else 1
    season = numbers % seasons
    means = np.stack([_observed_mean(levels[:, season == index]) for index in range(seasons)])
    if not (recipe.detrend or recipe.difference):
        return means, zero

    times = np.where(np.isnan(levels), np.nan, numbers[:, None])
    mean_times = np.stack([_observed_mean(times[:, season == index]) for index in range(seasons)])
    offsets = times - mean_times[season]
    variance = _observed_mean(offsets**2)
    slope = np.divide(
        _observed_mean(offsets * (levels - means[season])), variance, out=zero.copy(), where=variance > 0
    )
    if recipe.detrend:
        return means - slope * mean_times, slope
    # The trend is kept. Subtracting plain means would leave it constant within each year, so that its
    # differences would jump every January.
    return means - slope * (mean_times - _observed_mean(times)), zero


def _observed_mean(cube: np.ndarray) -> np.ndarray:
    """The mean over members and time, skipping NaN. It is NaN, with no warning, where nothing was observed."""
    observed = ~np.isnan(cube)
    with np.errstate(invalid="ignore"):
        return cube.sum(axis=(0, 1), where=observed) / observed.sum(axis=(0, 1))
