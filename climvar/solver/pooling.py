"""What all locations share: B_ij = a·I + b·K on each variable's own lags and on the links that pass the test."""

from dataclasses import dataclass

import numpy as np

from climvar.core.significance import SIGNIFICANCE_LEVEL
from climvar.solver.design import Design, shared_patterns
from climvar.solver.linktest import Evidence, invert

_PRIOR_ROUNDS = 30


@dataclass(frozen=True)
class Shared:
    """chosen: (m, q). slopes: (m, q, 2), each block's a and b. noise: (m,), the share of variance left."""

    chosen: np.ndarray
    slopes: np.ndarray
    noise: np.ndarray

    def coefficients(self, design: Design, targets: slice) -> np.ndarray:
        """(targets, q, S)."""
        blocks = self.slopes[targets] @ design.layout.to_slots(shared_patterns(design.layout))
        blocks *= design.live_sources
        blocks *= design.live_targets[targets, None]
        return blocks

    def sizes(self, design: Design) -> np.ndarray:
        """(m, q): each chosen block's norm over that of a typical one, free of units; 1 for the others."""
        squares = self.slopes**2 @ (shared_patterns(design.layout) ** 2).sum(axis=1) / design.unit**2
        typical = squares[self.chosen].mean() if squares.any() else 1.0
        return np.where(self.chosen, np.sqrt(squares / typical), 1.0)


def fit_shared(design: Design, evidence: Evidence) -> Shared:
    """Least squares over all locations at once, drawn towards the balance of a and b that the links show."""
    m, q = design.allowed.shape
    chosen = (design.own | (evidence.q_values <= SIGNIFICANCE_LEVEL)) & design.allowed
    chosen &= np.tile(design.live.any(axis=1), q // m) & (evidence.squares > 0)[:, None]

    # Each target's chosen blocks, moved to the front and padded with empty ones, in units of their scales.
    n = max(int(chosen.sum(axis=1).max()), 1)
    blocks, target = np.argsort(~chosen, axis=1, kind="stable")[:, :n], np.arange(m)[:, None]
    real = chosen[target, blocks]
    features = (2 * blocks[:, :, None] + np.arange(2)).reshape(m, 2 * n)
    unit = np.repeat(design.unit[target, blocks] * real, 2, axis=1)
    gram = evidence.gram[target[:, :, None], features[:, :, None], features[:, None, :]]
    gram = gram * unit[:, :, None] * unit[:, None, :]
    cross = (evidence.cross[target, features] * unit)[:, :, None]

    estimate = invert(gram) @ cross
    squares = np.where(evidence.squares > 0, evidence.squares, 1.0)
    noise = np.maximum(1.0 - (estimate * cross).sum(axis=(1, 2)) / squares, 1e-6)
    if real.any():
        variance = (noise * squares / np.maximum(evidence.counts, 1))[:, None, None]
        estimate = _shrink(gram / variance, cross / variance, estimate, real)
    slopes = np.zeros((m, q, 2))
    slopes[target, blocks] = (estimate[:, :, 0] * unit).reshape(m, n, 2)
    return Shared(chosen, slopes, noise)


def _shrink(precision: np.ndarray, score: np.ndarray, estimate: np.ndarray, real: np.ndarray) -> np.ndarray:
    """Posterior means under a normal prior on (a, b) whose 2 × 2 covariance is learnt from the links, by EM.

    The prior is as wide as the links are strong, so it moves an estimate only in a direction in which the links
    hardly differ and the data say little.
    """
    m, n = real.shape
    pairs, spread = estimate.reshape(m, n, 2)[real], invert(precision)
    for _ in range(_PRIOR_ROUNDS):
        doubt = np.einsum("ijajb->ijab", spread.reshape(m, n, 2, n, 2))[real].sum(axis=0)
        prior = np.kron(np.eye(n), (pairs.T @ pairs + doubt) / len(pairs))
        spread = np.linalg.solve(np.eye(2 * n) + prior @ precision, prior)
        estimate = spread @ score
        pairs = estimate.reshape(m, n, 2)[real]
    return estimate
