"""Damping, for a model that predicts one step well and then blows up.

On a smooth field the small differences between neighbours predict the next step, so tuning on one step gives them
large coefficients. Iterated, those amplify grid-scale patterns that the data never shows. Damping fits as if each
source held a little independent noise, which is a ridge penalty on all coefficients, pooled ones included. See Bishop
(1995), "Training with noise is equivalent to Tikhonov regularization".
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from climvar.solver.design import Design
from climvar.solver.kernels.prediction import subtract_predictions
from climvar.solver.tuning.constants import (
    DAMPINGS,
    GROWTH,
    HORIZON,
    WORST_DAMPED_ERROR,
    WORST_UNDAMPED_ERROR,
)


class HasRadius(Protocol):
    @property
    def spectral_radius(self) -> float: ...


Result = TypeVar("Result", bound=HasRadius)


def errors_ahead(design: Design, coefficients: np.ndarray, residuals: np.ndarray, held: slice) -> np.ndarray:
    """(HORIZON, m): the summed squared errors of forecasts 1, 2, … steps ahead, within the `held` rows.

    An error is the one-step residual (m, p, rows) plus the model's response to the errors before it. Drivers, and
    locations outside the design, count as known. Where rows are not consecutive, a forecast starts afresh.
    """
    blocks, p = design.blocks, design.layout.locations
    since_start = design.since_start[held].clip(max=np.arange(residuals.shape[2]))
    wrong_sources, errors = np.zeros((len(blocks), design.live.shape[1], residuals.shape[2])), [residuals]
    for _ in range(1, HORIZON):
        for i, j in np.argwhere(design.own):
            if (lag := blocks.lag[j]) <= len(errors):
                wrong_sources[j, :p, lag:] = -errors[-lag][i, :, :-lag] * (since_start >= lag)[lag:]
        errors.append(residuals.copy())
        subtract_predictions(wrong_sources, design.layout.neighbours, coefficients, 0, errors[-1])
    return np.array(
        [np.sum(error * error, axis=(1, 2), where=design.observed[..., held]) for error in errors]
    )


def grows(design: Design) -> bool:
    """Whether a target explodes or has a strong trend, so that an unstable model may be the right one."""
    rows, counts = design.rows, np.maximum(design.observed.sum(axis=1), 1)
    variances = design.row_squares / counts
    last, middle = variances[:, -max(rows // 10, 3) :], variances[:, rows // 5 : 7 * rows // 10]
    return bool((np.median(last, axis=1) > GROWTH * middle.mean(axis=1)).any())


def damp_if_needed(
    errors_at: Callable[[float], np.ndarray], result_at: Callable[[float], Result], may_explode: bool
) -> Result:
    """The result at the least damping that is stable and does not lose to climatology.

    `errors_at` gives the held-out errors at each step ahead, over climatology's. If the data `may_explode`, damping
    goes on only while it lowers them.
    """
    scores: dict[float, float] = {}
    unstable: dict[float, Result] = {}
    for damping in (0.0, *DAMPINGS.tolist()):
        errors, best = errors_at(damping), min(scores.values(), default=np.inf)
        scores[damping] = float(errors.sum())
        if may_explode and scores[damping] >= best:
            break
        worst = (WORST_DAMPED_ERROR if damping else WORST_UNDAMPED_ERROR) * max(errors[0], 1.0)
        # Once damping has stopped helping it is no cure for the errors, and the best so far is tried first.
        candidates = [damping] if errors[-1] <= worst else []
        if scores[damping] >= best:
            candidates = [min(scores, key=scores.__getitem__), damping]
        for one in (one for one in candidates if one not in unstable):
            if (result := result_at(one)).spectral_radius < 1:
                return result
            unstable[one] = result
    lowest = min(scores, key=scores.__getitem__)
    return unstable.get(lowest) or result_at(lowest)
