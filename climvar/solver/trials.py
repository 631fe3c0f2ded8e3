"""What the search learns from trying one set of penalties."""

from dataclasses import dataclass

import numpy as np

from climvar.solver.estimator import Estimator, Penalties


@dataclass(frozen=True, eq=False)
class Trial:
    """A candidate's `score` (lower is better), its squared errors by row, and the blocks it has on average.

    `entering` holds, largest first, the lam at which each block that is still out of a fold would come in.
    `block_norm` is the typical norm of those that are in, and `density` the share of entries that a lasso keeps.
    """

    penalties: Penalties
    score: float
    losses: np.ndarray
    blocks: float
    entering: np.ndarray
    block_norm: float
    density: float

    def clearly_beats(self, other: "Trial", margin: float) -> bool:
        """Better by over `margin` standard errors of the difference, where there are errors by row."""
        return self.score < other.score and (
            not len(self.losses) or clearly_lower(self.losses - other.losses, margin)
        )


def clearly_lower(change: np.ndarray, margin: float) -> bool:
    """Whether the mean change of the error, by row, is over `margin` standard errors below zero."""
    return bool(change.mean() < -margin * change.std() / np.sqrt(len(change)))


def record_trial(
    penalties: Penalties,
    score: float,
    losses: np.ndarray,
    estimators: list[Estimator],
    norms: list[np.ndarray],
) -> Trial:
    """Sum up what the estimators have just selected, given each one's block norms (targets, q)."""
    design, samples = estimators[0].design, len({id(one.sample) for one in estimators})
    pairs = list(zip(estimators, norms, strict=True))
    blocks = sum(int(((norm > 0) | one.whole).sum()) for one, norm in pairs) / samples
    pull = np.concatenate(
        [one.pull[one.allowed & (norm == 0)] / one.sample.penalty_scale for one, norm in pairs]
    )
    selected = np.concatenate([norm[norm > 0] for norm in norms])
    entries = sum(np.count_nonzero(one.convex) for one in estimators if one.method.lasso) / samples
    return Trial(
        penalties,
        score,
        losses,
        blocks,
        entering=np.sort(pull[pull > 0])[::-1][::samples],
        block_norm=float(np.median(selected)) if len(selected) else 0.0,
        density=entries / max(design.allowed.sum() * len(design.dissimilarity), 1),
    )
