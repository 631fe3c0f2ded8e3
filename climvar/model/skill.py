"""The model's held-out errors, beside those of two baselines."""

import numpy as np

from climvar.model.regression import Regression
from climvar.solver.tuning.cross_validation import fold_rows

FORECASTS = ("model", "ar1", "climatology")  # whose held-out errors a fit keeps


def held_out_errors(regression: Regression, held_out: np.ndarray) -> dict[str, np.ndarray]:
    """Mean squared one-step errors (m, p) of the model and two baselines, on the same values; NaN if none.

    Each series' AR(1) is fitted on the same folds as the model. Climatology is its mean for the calendar month,
    taken like the centring from the whole record.
    """
    design, months = regression.design, regression.time.calendar_months
    phases = np.zeros(design.rows, int) if months is None else months[regression.rows % len(months)]
    in_phase = (phases[:, None] == np.unique(phases)).astype(float)
    if in_phase.sum(axis=0).min() < 3:  # too few years to know a seasonal cycle
        in_phase = np.ones((design.rows, 1))
    errors = {name: np.empty(design.y.shape[:2]) for name in FORECASTS}
    for i, (y, observed) in enumerate(zip(design.y, design.observed, strict=True)):
        x = design.x[design.blocks.position(design.targets[i], lag=1)] * observed
        products, squares, ar1 = x * y, x * x, y.copy()
        for held in fold_rows(design.rows):
            product, square = (
                values.sum(axis=1) - values[:, held].sum(axis=1) for values in (products, squares)
            )
            ar1[:, held] -= (product / np.where(square > 0, square, np.inf))[:, None] * x[:, held]
        cycle = (y @ in_phase / np.maximum(observed @ in_phase, 1)) @ in_phase.T
        count = np.where(observed.any(axis=1), observed.sum(axis=1), np.nan)
        for name, error in zip(FORECASTS, (held_out[i], ar1, y - cycle), strict=True):
            errors[name][i] = np.sum(error**2, axis=1, where=observed) / count
    return errors
