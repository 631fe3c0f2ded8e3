"""The seasonal means, trend, differences and scale of `prepare`, on (member, time, cell) arrays with NaN for gaps."""

from dataclasses import dataclass, replace

import numpy as np

from climvar.preprocess.recipe import Recipe
from climvar.preprocess.seasonal_cycle import (
    counts_by_part,
    cycle_at,
    fit_harmonics,
    fit_spread,
    observed_mean,
    parts_of_year,
)


@dataclass(frozen=True)
class Transform:
    """What is subtracted from each cell's series and what it is divided by. All members share it.

    In the methods, `levels` are aggregated values in the original units, (member, time, cell), and `numbers`
    (time,) are their time steps as numbered by `recipe.step`.

    Attributes
    ----------
    recipe : Recipe
        The operations.
    seasonal : ndarray (row, cell)
        The seasonal cycle (see `seasonal_cycle`), including the trend's intercept. It has one row if there is none.
    slope : ndarray (cell,)
        The trend, in original units per time step.
    center, scale : ndarray (cell,)
        The mean and standard deviation for normalising. A scale of 0 marks a constant series.
    spread : ndarray (row, cell) or None
        The seasonal cycle of the logarithm of a factor on `scale`.
    covered : ndarray (calendar month, cell) or None
        1 where harmonics were fitted to values, and NaN where they had none and so mean nothing.
    """

    recipe: Recipe
    seasonal: np.ndarray
    slope: np.ndarray
    center: np.ndarray
    scale: np.ndarray
    spread: np.ndarray | None = None
    covered: np.ndarray | None = None

    def baseline(self, numbers: np.ndarray) -> np.ndarray:
        """The seasonal means and the trend, (time, cell)."""
        step = self.recipe.step
        baseline = cycle_at(self.seasonal, step, numbers) + numbers[:, None] * self.slope
        return baseline if self.covered is None else baseline * self.covered[parts_of_year(step, numbers)]

    def scale_at(self, numbers: np.ndarray) -> np.ndarray:
        """What is divided by, (time, cell)."""
        if self.spread is None:
            return np.broadcast_to(self.scale, (len(numbers), len(self.scale)))
        return self.scale * np.exp(cycle_at(self.spread, self.recipe.step, numbers))

    def unscaled(self, levels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Apply every operation except normalising. Differencing drops the first time step."""
        anomalies = levels - self.baseline(numbers)
        return np.diff(anomalies, axis=1) if self.recipe.difference else anomalies

    def apply(self, levels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Apply every operation."""
        scale = self.scale if self.spread is None else self.scale_at(numbers[int(self.recipe.difference) :])
        inverse = np.divide(1, scale, out=np.zeros_like(scale), where=scale != 0)
        prepared = self.unscaled(levels, numbers)
        prepared -= self.center
        prepared *= inverse
        prepared += 0.0  # turns -0.0 into 0.0
        return prepared

    def undo(self, prepared: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Values in original units: levels, or if differenced, changes of level since the step before."""
        before = self.baseline(numbers - 1) if self.recipe.difference else 0
        return prepared * self.scale_at(numbers) + self.center + self.baseline(numbers) - before

    def select_cells(self, cells: np.ndarray) -> "Transform":
        """The transform of some of the cells."""
        tables = {name: table for name, table in vars(self).items() if isinstance(table, np.ndarray)}
        return replace(
            self, recipe=self.recipe, **{name: table[..., cells] for name, table in tables.items()}
        )


def estimate(levels: np.ndarray, numbers: np.ndarray, recipe: Recipe, rounding: np.ndarray) -> Transform:
    """Estimate the transform of `levels`. A series that varies by at most `rounding` (cell,) gets a scale of 0."""
    cells = levels.shape[-1]
    transform = Transform(
        recipe, *_seasons_and_slope(levels, numbers, recipe), np.zeros(cells), np.ones(cells)
    )
    if recipe.deseasonalize and recipe.step.days:
        counts = counts_by_part(levels, recipe.step, numbers)
        if not counts[:, counts.any(axis=0)].all():
            transform = replace(transform, covered=np.where(counts > 0, 1.0, np.nan))
    residuals = transform.unscaled(levels, numbers)
    if recipe.normalize:
        center = observed_mean(residuals)
        spread = np.sqrt(observed_mean((residuals - center) ** 2))
        if recipe.seasonal_spread:
            originals = np.diff(levels, axis=1) if recipe.difference else levels
            cycle = fit_spread(residuals - center, originals, recipe.step, numbers[int(recipe.difference) :])
            transform = replace(transform, spread=cycle)
        return replace(transform, center=center, scale=np.where(spread <= rounding, 0.0, spread))
    if recipe.deseasonalize or recipe.detrend or recipe.difference:
        return replace(transform, scale=np.where(np.sqrt(observed_mean(residuals**2)) <= rounding, 0.0, 1.0))
    return transform


def rounding_error(cube: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """How much each cell's series may vary through floating-point rounding alone."""
    precision = max(1e-12, 2 * float(np.finfo(dtype).eps) if dtype.kind == "f" else 0)
    return precision * np.fmax.reduce(np.abs(cube), axis=(0, 1))


def has_too_few_values(levels: np.ndarray, numbers: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Which cells have so few values that the seasonal cycle passes through them, or nearly."""
    counts = counts_by_part(levels, recipe.step, numbers)
    if recipe.step.months:
        return (counts == 1).any(axis=0)
    return counts.any(axis=0) & (counts.sum(axis=0) < 2 * recipe.fitted_terms)


def _seasons_and_slope(
    levels: np.ndarray, numbers: np.ndarray, recipe: Recipe
) -> tuple[np.ndarray, np.ndarray]:
    """One least-squares fit of the seasonal cycle and a slope."""
    zero = np.zeros(levels.shape[-1])
    if not (recipe.deseasonalize or recipe.detrend):
        return zero[None], zero
    if recipe.deseasonalize and recipe.step.days:
        cycle, slope = fit_harmonics(
            levels, recipe.step, numbers, with_trend=recipe.detrend or recipe.difference
        )
        if not recipe.detrend:
            return cycle, zero
        cycle[0] -= slope * numbers.mean()
        return cycle, slope
    seasons = recipe.step.per_year if recipe.deseasonalize else 1
    season = numbers % seasons
    means = np.stack([observed_mean(levels[:, season == index]) for index in range(seasons)])
    if not (recipe.detrend or recipe.difference):
        return means, zero

    times = np.where(np.isnan(levels), np.nan, numbers[:, None])
    mean_times = np.stack([observed_mean(times[:, season == index]) for index in range(seasons)])
    offsets = times - mean_times[season]
    variance = observed_mean(offsets**2)
    slope = np.divide(
        observed_mean(offsets * (levels - means[season])), variance, out=zero.copy(), where=variance > 0
    )
    if recipe.detrend:
        return means - slope * mean_times, slope
    # The trend is kept. Subtracting plain means would leave it constant within each year, so that its
    # differences would jump every January.
    return means - slope * (mean_times - observed_mean(times)), zero
