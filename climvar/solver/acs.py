"""Alternating convex search for one target: RSS + lam Σ|γ_j| + mu Σ‖W ∘ Θ_j‖₁, with ‖Θ_j‖ ≤ 1."""

import numpy as np

from climvar.solver.admm import gamma_step, theta_step
from climvar.solver.blocks import add_product, pair_row
from climvar.solver.lanes import (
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


@compiled
def solve_acs(
    gram: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    chunks: np.ndarray,
    cross: np.ndarray,
    weights: np.ndarray,
    lam: float,
    mu: float,
    tolerance: float,
    gamma: np.ndarray,
    theta: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """Improve `gamma` (q,) and `theta` (q, S) in place. A block with γ ≠ 0 and Θ = 0 begins with a Θ step.

    Returns the objective less y'y at the start and after each round, and whether a round moved Γ (relative to
    its size) and Θ by less than `tolerance`. An inexact half step that would raise the objective is not taken.
    """
    size = theta.shape[1] // LANES
    work, partial, proposal = scratch(4 * size), scratch(size), scratch(size)
    history = np.empty(MAX_ROUNDS + 1)
    accuracy = max(1e-2, tolerance)
    for j in np.flatnonzero(gamma):
        if not theta[j].any():
            _improve_theta(
                gram,
                values,
                vectors,
                chunks,
                cross,
                weights,
                mu,
                1e-4,
                gamma,
                theta,
                j,
                partial,
                proposal,
                work,
            )
        _rebalance(weights, lam, mu, gamma, theta, j)

    moved = np.inf
    for round_ in range(MAX_ROUNDS + 1):
        blocks = np.flatnonzero(gamma)
        inner, linear, start = _gamma_problem(gram, chunks, cross, gamma, theta, blocks, work)
        history[round_] = _lasso_objective(inner, linear, lam, start)
        before = history[round_]
        for j in blocks:
            history[round_] += mu * _weighted_sum(weights, theta, j * size)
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
                change += _improve_theta(
                    gram,
                    values,
                    vectors,
                    chunks,
                    cross,
                    weights,
                    mu,
                    accuracy,
                    gamma,
                    theta,
                    j,
                    partial,
                    proposal,
                    work,
                )
            _rebalance(weights, lam, mu, gamma, theta, j)
        moved += np.sqrt(change)
        # A small move says little while the half steps are still solved loosely.
        moved, accuracy = max(moved, accuracy), max(min(0.5 * accuracy, 0.05 * moved), 0.05 * tolerance)
    return history[: round_ + 1].copy(), moved <= tolerance or len(blocks) == 0


@compiled
def _gamma_problem(
    gram: np.ndarray,
    chunks: np.ndarray,
    cross: np.ndarray,
    gamma: np.ndarray,
    theta: np.ndarray,
    blocks: np.ndarray,
    work: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Gram and cross products of the columns vec(X_j Θ_j'), and their present γ."""
    n, size = len(blocks), theta.shape[1] // LANES
    inner, linear, start = np.empty((n, n)), np.empty(n), np.empty(n)
    for a, j in enumerate(blocks):
        linear[a], start[a] = dot(cross, j * size, theta, j * size, size), gamma[j]
        for b in range(a + 1):
            k = blocks[b]
            clear(work, 0, size)
            add_product(gram, pair_row(j, k), j < k, chunks, 1.0, theta, k * size, work, 0)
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
def _weighted_sum(weights: np.ndarray, theta: np.ndarray, at: int) -> float:
    summed = zero = splat(0.0)
    for v in range(len(weights) // LANES):
        value = load(theta, at + v)
        summed += load(weights, v) * where_above(value, zero, value, zero - value)
    return total(summed)


@compiled
def _improve_theta(
    gram: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    chunks: np.ndarray,
    cross: np.ndarray,
    weights: np.ndarray,
    mu: float,
    accuracy: float,
    gamma: np.ndarray,
    theta: np.ndarray,
    j: int,
    partial: np.ndarray,
    proposal: np.ndarray,
    work: np.ndarray,
) -> float:
    """The Θ step for block j on its partial residual; returns the squared length of the step proposed."""
    size = theta.shape[1] // LANES
    assign(partial, 0, 1.0, cross, j * size, size)
    for k in range(len(gamma)):
        if k != j and gamma[k] != 0.0:
            add_product(gram, pair_row(j, k), j < k, chunks, -gamma[k], theta, k * size, partial, 0)
    assign(proposal, 0, 1.0, theta, j * size, size)
    theta_step(values, vectors, j, chunks, partial, gamma[j], mu, weights, proposal, accuracy, work)

    step, both, slope = 0, size, 2 * size  # places in `work`
    for v in range(size):
        store(work, step + v, load(proposal, v) - load(theta, j * size + v))
        store(work, both + v, load(proposal, v) + load(theta, j * size + v))
    assign(work, slope, -2.0 * gamma[j], partial, 0, size)
    add_product(gram, pair_row(j, j), np.bool_(False), chunks, gamma[j] ** 2, work, both, work, slope)
    change = dot(work, step, work, slope, size)
    if change + mu * (_weighted_sum(weights, proposal, 0) - _weighted_sum(weights, theta, j * size)) <= 0.0:
        assign(theta, j * size, 1.0, proposal, 0, size)
    return dot(work, step, work, step, size)


@compiled
def _rebalance(
    weights: np.ndarray, lam: float, mu: float, gamma: np.ndarray, theta: np.ndarray, j: int
) -> None:
    """Split block j between γ and Θ in the way that costs least, leaving their product alone."""
    size = theta.shape[1] // LANES
    norm = abs(gamma[j]) * np.sqrt(dot(theta, j * size, theta, j * size, size))
    best = max(norm, np.sqrt(mu * abs(gamma[j]) * _weighted_sum(weights, theta, j * size) / lam))
    assign(theta, j * size, gamma[j] / best if best > 0.0 else 0.0, theta, j * size, size)
    gamma[j] = best
