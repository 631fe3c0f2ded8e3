"""Ridge regression on the selected entries, for eight penalties in one Lanczos run.

Adding a multiple of I to a matrix does not change its Krylov space, so one run serves all penalties. See Frommer
and Maass (1999), "Fast CG-based methods for Tikhonov-Phillips regularization".
"""

from typing import NamedTuple

import numpy as np

from climvar.solver.kernels.gram import Gram, add_chunk_product, pair_row
from climvar.solver.kernels.lanes import (
    LANES,
    TINY,
    clear,
    compiled,
    compiled_inner,
    load,
    root,
    scratch,
    splat,
    store,
    total,
    where_above,
)

PENALTIES = LANES
_VECTORS = 4 + 2 * PENALTIES  # scale, three Lanczos vectors, and a solution and a direction for each penalty
_SOLUTIONS = 4


class RidgePrior(NamedTuple):
    """Which of one target's entries are in the model, and their prior standard deviations.

    An entry is in the model if its block is `whole` (q,) or its `support` (q, S) is nonzero. Its prior standard
    deviation is `block_scale` (q,) × `slot_scale` (q, S).
    """

    support: np.ndarray
    whole: np.ndarray
    block_scale: np.ndarray
    slot_scale: np.ndarray


@compiled
def solve_ridge(
    gram: Gram,
    cross: np.ndarray,
    prior: RidgePrior,
    penalties: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """One target's blocks in the model (n,), their coefficients (penalties, n, S), and whether they converged.

    `penalties` ascend.
    """
    products, chunks = gram.products, gram.chunks
    support, whole, block_scale, slot_scale = prior
    size = cross.shape[1] // LANES
    chosen = whole.copy()
    for block in range(len(whole)):
        chosen[block] = whole[block] or support[block].any()
    blocks = np.flatnonzero(chosen)
    solutions = scratch(len(penalties) * len(blocks) * size)
    work = scratch((_VECTORS + 1) * len(blocks) * chunks[0, 0] + 2 * PENALTIES)
    zero, converged = splat(0.0), True
    for c in range(len(chunks)):
        width, start = chunks[c, 0], chunks[c, 1]
        n = len(blocks) * width
        clear(work, 0, _VECTORS * n)
        for index, j in enumerate(blocks):
            for a in range(width):
                at = j * size + start + a
                scale, value = splat(block_scale[j]) * load(slot_scale, at), load(support, at)
                if not whole[j]:
                    scale = where_above(value * value, zero, scale, zero)
                store(work, index * width + a, scale)
                store(work, 3 * n + index * width + a, scale * load(cross, at))
        converged &= _lanczos(products, blocks, width, chunks[c, 2], penalties, tolerance, work)
        for r in range(len(penalties)):
            for index in range(len(blocks)):
                for a in range(width):
                    u = index * width + a
                    value = load(work, u) * load(work, (_SOLUTIONS + 2 * r) * n + u)
                    store(solutions, (r * len(blocks) + index) * size + start + a, value)
    return blocks, solutions.reshape(len(penalties), len(blocks), size * LANES), converged


@compiled_inner
def _lanczos(
    gram: np.ndarray,
    blocks: np.ndarray,
    width: int,
    square_start: int,
    penalties: np.ndarray,
    tolerance: float,
    work: np.ndarray,
) -> bool:
    """Solve (D G D + penalty) x = b for one chunk; True if it converged. `work` holds D first, and b fourth."""
    n, square_size = len(blocks) * width, gram.shape[1] // LANES
    previous, current, following, scaled = n, 2 * n, 3 * n, _VECTORS * n
    pivots, residuals = scaled + n, scaled + n + PENALTIES
    zero, tiny = splat(0.0), splat(TINY)
    norm = zero
    for u in range(n):
        norm += load(work, following + u) * load(work, following + u)
    goal, beta = norm * splat(tolerance**2), root(norm)
    unsolved = len(penalties)
    for r in range(unsolved):
        store(work, residuals + r, beta)

    for step in range(20 * n + 20):
        previous, current, following = current, following, previous
        inverse = splat(1.0) / (beta + tiny)
        for u in range(n):
            value = load(work, current + u) * inverse
            store(work, current + u, value)
            store(work, scaled + u, value * load(work, u))
        clear(work, following, n)
        for a, j in enumerate(blocks):
            for b in range(a + 1):  # a block and its mirror, while it is in cache
                at = pair_row(j, blocks[b]) * square_size + square_start
                add_chunk_product(
                    gram, at, a < b, width, 1.0, work, scaled + b * width, work, following + a * width
                )
                if b < a:
                    add_chunk_product(
                        gram, at, b < a, width, 1.0, work, scaled + a * width, work, following + b * width
                    )
        alpha = norm = zero
        for u in range(n):
            value = load(work, following + u) * load(work, u) - beta * load(work, previous + u)
            store(work, following + u, value)
            alpha += value * load(work, current + u)
        for u in range(n):
            value = load(work, following + u) - alpha * load(work, current + u)
            store(work, following + u, value)
            norm += value * value
        coupling, beta = (beta if step > 0 else zero), root(norm)

        for r in range(unsolved - 1, -1, -1):
            pivot = alpha + splat(penalties[r])
            if step > 0:
                pivot -= coupling * coupling / load(work, pivots + r)
            residual, inverse = load(work, residuals + r), splat(1.0) / pivot
            solution = (_SOLUTIONS + 2 * r) * n
            for u in range(solution, solution + n):
                direction = (load(work, current + u - solution) - coupling * load(work, u + n)) * inverse
                store(work, u + n, direction)
                store(work, u, load(work, u) + residual * direction)
            residual = zero - residual * beta * inverse
            residual = where_above(residual * residual, goal, residual, zero)  # a solved lane stays as it is
            store(work, pivots + r, pivot)
            store(work, residuals + r, residual)
            if r == unsolved - 1 and total(residual * residual) == 0.0:
                unsolved = r
        if unsolved == 0:
            return True
    return False
