"""What the search learns from trying one set of penalties."""

from dataclasses import dataclass

import numpy as np

from climvar.solver.estimator import Estimator, Penalties
from climvar.solver.tuning.constants import MIN_RELATIVE_GAIN


@dataclass(frozen=True, eq=False)
class Trial:
    """A candidate's `score` (lower is better), its squared errors by row, and its mean number of `blocks`.

    `entry_lams` holds, largest first, the lam at which each block that is not selected would enter.
    `block_norm` is the median norm of the selected blocks, and `density` the share of entries that a lasso keeps.
    `kurtosis` is that of the entries within the selected blocks, which is large if a few edges carry a link.
    """

    penalties: Penalties
    score: float
    losses: np.ndarray
    blocks: float
    entry_lams: np.ndarray
    block_norm: float
    density: float
    kurtosis: float

    def clearly_beats(self, other: "Trial", margin: float) -> bool:
        """Better by over `margin` standard errors of the difference, where there are errors by row."""
        return self.score < other.score and (
            not len(self.losses) or clearly_lower(self.losses - other.losses, margin)
        )

    def gains_on(self, other: "Trial") -> bool:
        """Better by enough to matter."""
        return other.score - self.score > MIN_RELATIVE_GAIN * abs(other.score)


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
    """Summarise what the estimators have just selected, given each one's block norms (targets, q)."""
    design, samples = estimators[0].design, len({id(one.sample) for one in estimators})
    pairs = list(zip(estimators, norms, strict=True))
    blocks = sum(int(((norm > 0) | one.pooled_blocks).sum()) for one, norm in pairs) / samples
    entry_lams = np.concatenate(
        [one.gradient_norms[one.allowed & (norm == 0)] / one.sample.penalty_scale for one, norm in pairs]
    )
    selected = np.concatenate([norm[norm > 0] for norm in norms])
    entries = (
        sum(np.count_nonzero(one.convex_solution) for one in estimators if one.method.selection == "lasso")
        / samples
    )
    return Trial(
        penalties,
        score,
        losses,
        blocks,
        entry_lams=np.sort(entry_lams[entry_lams > 0])[::-1][::samples],
        block_norm=float(np.median(selected)) if len(selected) else 0.0,
        kurtosis=_kurtosis(estimators, norms),
        density=entries / max(design.allowed.sum() * len(design.dissimilarity), 1),
    )


def _kurtosis(estimators: list[Estimator], norms: list[np.ndarray]) -> float:
    """The mean over the selected blocks, weighted by their squared norms."""
    squares = np.concatenate(
        [one.convex_solution[norm > 0] ** 2 for one, norm in zip(estimators, norms, strict=True)]
    )
    sums = np.maximum(squares.sum(axis=1), np.finfo(float).tiny)
    edges = len(estimators[0].design.dissimilarity)
    return float(edges * (np.vecdot(squares, squares) / sums).sum() / sums.sum()) if len(sums) else 0.0
