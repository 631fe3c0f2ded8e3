"""Alternating convex search (ACS) for one target: minimise RSS + lam Σ|γ_j| + mu Σ‖W ∘ Θ_j‖₁, with ‖Θ_j‖ ≤ 1.

The estimator is that of P. Bai, "High-Dimensional Multivariate VAR Estimation with Spatio-Temporal Structure".
For ACS see Gorski, Pfeuffer and Klamroth (2007), "Biconvex sets and optimization with biconvex functions".
"""

from typing import NamedTuple

import numpy as np

from climvar.solver.kernels.admm import gamma_step, theta_step
from climvar.solver.kernels.gram import Gram, add_product, pair_row
from climvar.solver.kernels.lanes import (
    LANES,
    assign,
    clear,
    compiled,
    dot,
    load,
    scratch,
    splat,
    store,
    total,
    where_above,
)

MAX_ROUNDS = 2000
_FIRST_ACCURACY = 1e-2  # early half steps are solved loosely, since the other half will move their solution
_START_ACCURACY = 1e-4  # of the Θ step that gives a block its first pattern


class Objective(NamedTuple):
    """One target's X'y, `cross` (q, S); the penalty `weights` W (S,); and the penalties, on the scale of the RSS."""

    cross: np.ndarray
    weights: np.ndarray
    lam: float
    mu: float


@compiled
def solve_acs(
    gram: Gram, objective: Objective, tolerance: float, gamma: np.ndarray, theta: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Improve `gamma` (q,) and `theta` (q, S) in place. A block with γ ≠ 0 and Θ = 0 begins with a Θ step.

    Returns the objective less y'y at the start and after each round, and whether a round moved Γ (relative to
    its size) and Θ by less than `tolerance`. An inexact half step that would raise the objective is not taken.
    """
    size = theta.shape[1] // LANES
    cross, weights, lam, mu = objective
    work = scratch(6 * size)
    history = np.empty(MAX_ROUNDS + 1)
    accuracy = max(_FIRST_ACCURACY, tolerance)
    for j in np.flatnonzero(gamma):
        if not theta[j].any():
            _improve_theta(gram, objective, gamma, theta, j, _START_ACCURACY, work)
        _rebalance(weights, lam, mu, gamma, theta, j)

    moved = np.inf
    for round_ in range(MAX_ROUNDS + 1):
        blocks = np.flatnonzero(gamma)
        inner, linear, start = _gamma_problem(gram, cross, gamma, theta, blocks, work)
        history[round_] = _lasso_objective(inner, linear, lam, start)
        before = history[round_]
        for j in blocks:
            history[round_] += mu * _weighted_l1_norm(weights, theta, j * size)
        if moved <= tolerance or len(blocks) == 0 or round_ == MAX_ROUNDS:
            break

        new = gamma_step(inner, linear, lam, start, 1e-2 * accuracy)
        better = _lasso_objective(inner, linear, lam, new) <= before
        change = scale = 0.0
        for a, j in enumerate(blocks):
            change += (new[a] - start[a]) ** 2
            scale += start[a] ** 2
            gamma[j] = new[a] if better else start[a]
        moved, change = np.sqrt(change / scale), 0.0
        for j in blocks:
            if gamma[j] != 0.0:
                change += _improve_theta(gram, objective, gamma, theta, j, accuracy, work)
            _rebalance(weights, lam, mu, gamma, theta, j)
        moved += np.sqrt(change)
        # A small move does not show convergence until the half steps are solved at least that accurately.
        moved, accuracy = max(moved, accuracy), max(min(0.5 * accuracy, 0.05 * moved), 0.05 * tolerance)
    return history[: round_ + 1].copy(), moved <= tolerance or len(blocks) == 0


@compiled
def _gamma_problem(
    gram: Gram,
    cross: np.ndarray,
    gamma: np.ndarray,
    theta: np.ndarray,
    blocks: np.ndarray,
    work: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Gram and cross products of the columns vec(X_j Θ_j'), and their present γ."""
    products, chunks = gram.products, gram.chunks
    n, size = len(blocks), theta.shape[1] // LANES
    inner, linear, start = np.empty((n, n)), np.empty(n), np.empty(n)
    for a, j in enumerate(blocks):
        linear[a], start[a] = dot(cross, j * size, theta, j * size, size), gamma[j]
        for b in range(a + 1):
            k = blocks[b]
            clear(work, 0, size)
            add_product(products, pair_row(j, k), j < k, chunks, 1.0, theta, k * size, work, 0)
            inner[a, b] = inner[b, a] = dot(work, 0, theta, j * size, size)
    return inner, linear, start


@compiled
def _lasso_objective(inner: np.ndarray, linear: np.ndarray, lam: float, gamma: np.ndarray) -> float:
    value = 0.0
    for a in range(len(gamma)):
        value += lam * abs(gamma[a]) - 2.0 * linear[a] * gamma[a]
        for b in range(len(gamma)):
            value += gamma[a] * inner[a, b] * gamma[b]
    return value


@compiled
def _weighted_l1_norm(weights: np.ndarray, theta: np.ndarray, at: int) -> float:
    summed = zero = splat(0.0)
    for v in range(len(weights) // LANES):
        value = load(theta, at + v)
        summed += load(weights, v) * where_above(value, zero, value, zero - value)
    return total(summed)


@compiled
def _improve_theta(
    gram: Gram,
    objective: Objective,
    gamma: np.ndarray,
    theta: np.ndarray,
    j: int,
    accuracy: float,
    work: np.ndarray,
) -> float:
    """The Θ step for block j on its partial residual; returns the squared length of the step proposed.

    `work` holds 6 S numbers.
    """
    products, chunks = gram.products, gram.chunks
    cross, weights, _, mu = objective
    slots = theta.shape[1]
    size, partial, proposal = slots // LANES, work[4 * slots : 5 * slots], work[5 * slots :]
    assign(partial, 0, 1.0, cross, j * size, size)
    for k in range(len(gamma)):
        if k != j and gamma[k] != 0.0:
            add_product(products, pair_row(j, k), j < k, chunks, -gamma[k], theta, k * size, partial, 0)
    assign(proposal, 0, 1.0, theta, j * size, size)
    theta_step(gram, j, partial, gamma[j], mu, weights, proposal, accuracy, work)

    step, summed, gradient = 0, size, 2 * size  # offsets into `work`
    for v in range(size):
        store(work, step + v, load(proposal, v) - load(theta, j * size + v))
        store(work, summed + v, load(proposal, v) + load(theta, j * size + v))
    assign(work, gradient, -2.0 * gamma[j], partial, 0, size)
    add_product(
        products, pair_row(j, j), np.bool_(False), chunks, gamma[j] ** 2, work, summed, work, gradient
    )
    change = dot(work, step, work, gradient, size)
    if (
        change + mu * (_weighted_l1_norm(weights, proposal, 0) - _weighted_l1_norm(weights, theta, j * size))
        <= 0.0
    ):
        assign(theta, j * size, 1.0, proposal, 0, size)
    return dot(work, step, work, step, size)


@compiled
def _rebalance(
    weights: np.ndarray, lam: float, mu: float, gamma: np.ndarray, theta: np.ndarray, j: int
) -> None:
    """Rescale γ_j and Θ_j to the smallest penalty that keeps their product."""
    size = theta.shape[1] // LANES
    norm = abs(gamma[j]) * np.sqrt(dot(theta, j * size, theta, j * size, size))
    best = max(norm, np.sqrt(mu * abs(gamma[j]) * _weighted_l1_norm(weights, theta, j * size) / lam))
    assign(theta, j * size, gamma[j] / best if best > 0.0 else 0.0, theta, j * size, size)
    gamma[j] = best
