"""The group lasso, which is the problem at mu = 0: minimise RSS + penalty × Σ ‖B_ij‖, by block coordinate descent.

All targets are swept together, so that a Gram block is read from memory once; their arithmetic is independent.

See Yuan and Lin (2006), "Model selection and estimation in regression with grouped variables", and Bertrand and
Massias (2021), "Anderson acceleration of coordinate descent".
"""

import numpy as np

from climvar.solver.kernels.cholesky import factorise, solve_factorised
from climvar.solver.kernels.gram import Gram, add_chunk_product, add_product, pair_row
from climvar.solver.kernels.lanes import (
    LANES,
    assign,
    clear,
    compiled,
    compiled_inner,
    dot,
    load,
    scratch,
    splat,
    store,
    total,
    where_above,
)

MAX_SWEEPS = 20_000
_MEMORY = 5  # sweeps between Anderson extrapolations
HISTORY = _MEMORY + 1


@compiled
def solve_group_lasso(
    gram: Gram,
    cross: np.ndarray,
    allowed: np.ndarray,
    penalty: float,
    tolerance: np.ndarray,
    coefficients: np.ndarray,
    gradient_norms: np.ndarray,
    history: np.ndarray,
) -> bool:
    """Improve `coefficients` (targets, q, S) in place; return whether every target converged.

    A target has converged when a sweep over all its blocks changes its fitted values by a sum of squares under its
    `tolerance`. `gradient_norms` (targets, q) receives the norm of each block's gradient at zero, which is the
    penalty below which the block is nonzero. On entry it says which blocks to try first, which often saves a sweep.
    The Gram's eigendecomposition sets the steps alone, and may be that of any matrix over half its size.
    `history` is room for HISTORY copies of the coefficients.
    """
    products, chunks = gram.products, gram.chunks
    targets, q, slots = coefficients.shape
    size = slots // LANES
    active = np.zeros((targets, q), np.bool_)
    for i in range(targets):
        for j in range(q):
            active[i, j] = coefficients[i, j].any()
    running, full_sweep = np.ones(targets, np.bool_), np.zeros(targets, np.bool_)
    stored, visit, moved = np.zeros(targets, np.int64), np.zeros(targets, np.bool_), np.zeros(targets)
    partial, work = scratch(targets * size), scratch(3 * size)

    for _ in range(MAX_SWEEPS):
        moved[:] = 0.0
        for j in range(q):
            for i in range(targets):
                visit[i] = (
                    running[i]
                    and allowed[i, j]
                    and (active[i, j] or full_sweep[i] or gradient_norms[i, j] > penalty)
                )
                if visit[i]:
                    assign(partial, i * size, 1.0, cross, (i * q + j) * size, size)
            for k in range(q):
                _subtract_block(products, j, k, chunks, visit, active, coefficients, partial)
            for i in range(targets):
                if not visit[i]:
                    continue
                gradient_norms[i, j] = 2.0 * np.sqrt(dot(partial, i * size, partial, i * size, size))
                if active[i, j] or gradient_norms[i, j] > penalty:
                    at = (i * q + j) * size
                    change, gradient_norms[i, j] = _update_block(
                        gram, j, partial, i * size, penalty, coefficients, at, work
                    )
                    moved[i] += change
                enters = gradient_norms[i, j] > penalty
                if enters != active[i, j]:
                    active[i, j], stored[i] = enters, 0
        for i in range(targets):
            if not running[i]:
                continue
            converged = moved[i] <= tolerance[i]
            running[i] = not (converged and full_sweep[i])
            # Look for new blocks before solving for the active ones exactly.
            full_sweep[i] = converged or stored[i] == _MEMORY
            base = i * HISTORY * q * size
            for j in range(q):
                if active[i, j]:
                    assign(
                        history,
                        base + (stored[i] * q + j) * size,
                        1.0,
                        coefficients,
                        (i * q + j) * size,
                        size,
                    )
            stored[i] += 1
            if stored[i] > _MEMORY:
                stored[i] = 0
                if not converged:
                    past = history[base * LANES :]
                    _extrapolate(gram, cross[i], active[i], penalty, past, coefficients[i], work)
        if not running.any():
            return True
    return False


@compiled_inner
def _subtract_block(
    products: np.ndarray,
    j: int,
    k: int,
    chunks: np.ndarray,
    visit: np.ndarray,
    active: np.ndarray,
    coefficients: np.ndarray,
    partial: np.ndarray,
) -> None:
    """Take what block k explains out of block j's cross products, for the targets being visited."""
    targets, q, slots = coefficients.shape
    size, base = slots // LANES, pair_row(j, k) * (products.shape[1] // LANES)
    for c in range(len(chunks)):
        width, start, at = chunks[c, 0], chunks[c, 1], base + chunks[c, 2]
        needed = False
        for i in range(targets):
            if visit[i] and active[i, k]:
                needed = True
                source = (i * q + k) * size + start
                add_chunk_product(
                    products, at, j < k, width, -1.0, coefficients, source, partial, i * size + start
                )
        if not needed:
            return


@compiled_inner
def _update_block(
    gram: Gram,
    j: int,
    partial: np.ndarray,
    partial_at: int,
    penalty: float,
    coefficients: np.ndarray,
    at: int,
    work: np.ndarray,
) -> tuple[float, float]:
    """Minimise over one block in its eigenbasis, given the residual's cross products.

    Returns the squared change of its fitted values, and the norm of its gradient at zero.
    """
    _, values, vectors, chunks = gram
    size = values.shape[1] // LANES
    zero, half = splat(0.0), splat(penalty / 2.0)
    clear(work, 0, 2 * size)
    add_product(vectors, j, np.bool_(True), chunks, 1.0, partial, partial_at, work, 0)
    add_product(vectors, j, np.bool_(True), chunks, 1.0, coefficients, at, work, size)
    for v in range(size):
        value = load(values, j * size + v)
        store(work, v, where_above(value, zero, load(work, v) + value * load(work, size + v), zero))

    # The block's norm h solves Σ (r / (d·h + penalty/2))² = 1. Newton on the inverse root converges from any h.
    norm, gradient_norm = 0.0, 2.0 * np.sqrt(dot(work, 0, work, 0, size))
    if gradient_norm > penalty:
        norm = np.sqrt(dot(work, size, work, size, size))
        for _ in range(100):
            secular = derivative = zero
            for v in range(size):
                value, residual = load(values, j * size + v), load(work, v)
                inverse = splat(1.0) / (value * splat(norm) + half)
                term = residual * inverse * residual * inverse
                secular += term
                derivative += term * value * inverse
            step = total(secular) * (np.sqrt(total(secular)) - 1.0) / total(derivative)
            norm = max(norm + step, 0.0)
            if abs(step) <= 1e-7 * norm:  # convergence is quadratic, so the error left is the square of this
                break

    moved = zero
    for v in range(size):
        value = load(values, j * size + v)
        new = load(work, v) * splat(norm) / (value * splat(norm) + half)
        change = new - load(work, size + v)
        moved += value * change * change
        store(work, v, new)
    clear(coefficients, at, size)
    add_product(vectors, j, np.bool_(False), chunks, 1.0, work, 0, coefficients, at)
    return total(moved), gradient_norm


@compiled
def _extrapolate(
    gram: Gram,
    cross: np.ndarray,
    active: np.ndarray,
    penalty: float,
    history: np.ndarray,
    coefficients: np.ndarray,
    work: np.ndarray,
) -> None:
    """Anderson acceleration, kept only if it lowers the objective. Collinear sources converge slowly without it."""
    products, chunks = gram.products, gram.chunks
    q, size = len(active), coefficients.shape[1] // LANES
    blocks, stride = np.flatnonzero(active), q * size
    inner = np.zeros((_MEMORY, _MEMORY))
    for j in blocks:
        for a in range(_MEMORY):  # replace each iterate but the last by its difference from the next
            for v in range(a * stride + j * size, a * stride + (j + 1) * size):
                store(history, v, load(history, v + stride) - load(history, v))
            for b in range(a + 1):
                inner[a, b] += dot(history, a * stride + j * size, history, b * stride + j * size, size)
    weights = np.ones(_MEMORY)
    solve_factorised(factorise(inner, 1e-10 * inner[0, 0]), weights)
    cumulative, last = 0.0, _MEMORY * stride
    for a in range(1, _MEMORY):
        cumulative += weights[a - 1] / weights.sum()
        for j in blocks:
            for v in range(j * size, (j + 1) * size):
                store(
                    history,
                    last + v,
                    load(history, last + v) - splat(cumulative) * load(history, a * stride + v),
                )

    # The change of the objective, from the step d and the sum s of both points: d'(G s - 2c) + the penalties.
    change = 0.0
    for j in blocks:
        for v in range(j * size, (j + 1) * size):
            store(history, v, load(history, last + v) + load(coefficients, v))
    for j in blocks:
        assign(work, 0, -2.0, cross, j * size, size)
        for k in blocks:
            add_product(products, pair_row(j, k), j < k, chunks, 1.0, history, k * size, work, 0)
        for v in range(size):
            store(work, size + v, load(history, last + j * size + v) - load(coefficients, j * size + v))
        change += dot(work, 0, work, size, size)
        change += penalty * np.sqrt(dot(history, last + j * size, history, last + j * size, size))
        change -= penalty * np.sqrt(dot(coefficients, j * size, coefficients, j * size, size))
    if change < 0.0:
        for j in blocks:
            assign(coefficients, j * size, 1.0, history, last + j * size, size)
