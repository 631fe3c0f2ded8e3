"""The baseline: a plain lasso on the entries that the graph allows, by coordinate descent on the same Grams."""

import numpy as np

from climvar.solver.blocks import pair_row
from climvar.solver.lanes import LANES, TINY, compiled, load, scratch, splat, store, total, where_above

MAX_SWEEPS = 100_000


@compiled
def solve_lasso(
    gram: np.ndarray,
    chunks: np.ndarray,
    cross: np.ndarray,
    allowed: np.ndarray,
    penalty: float,
    tolerance: np.ndarray,
    coefficients: np.ndarray,
) -> bool:
    """Minimise RSS + penalty × ‖B‖₁ from and into `coefficients` (targets, q, S); return whether it converged."""
    targets, q, slots = coefficients.shape
    size, square_size = slots // LANES, gram.shape[1] // LANES
    zero, cut = splat(0.0), splat(penalty / 2.0)
    dense, slope = scratch((q * chunks[0, 0]) ** 2), scratch(q * chunks[0, 0])
    converged = True
    for c in range(len(chunks)):
        width, start = chunks[c, 0], chunks[c, 1]
        n = q * width
        for j in range(q):  # whole rows make each update one long run
            for k in range(q):
                base = pair_row(j, k) * square_size + chunks[c, 2]
                for a in range(width):
                    for b in range(width):
                        entry = load(gram, base + (b * width + a if j < k else a * width + b))
                        store(dense, (j * width + a) * n + k * width + b, entry)
        for i in range(targets):
            for u in range(n):
                store(slope, u, load(cross, (i * q + u // width) * size + start + u % width))
            for sweep in range(MAX_SWEEPS):
                moved = zero
                for u in range(n):
                    at = (i * q + u // width) * size + start + u % width
                    change = old = load(coefficients, at)
                    if sweep > 0 and allowed[i, u // width]:  # sweep 0 only accounts for the warm start
                        curvature = load(dense, u * n + u)
                        free = load(slope, u) + curvature * old
                        kept = where_above(
                            free, cut, free - cut, where_above(zero - cut, free, free + cut, zero)
                        )
                        new = kept / (curvature + splat(TINY))
                        change = new - old
                        moved += curvature * change * change
                        store(coefficients, at, new)
                    if total(change * change) > 0.0:
                        for v in range(n):
                            store(slope, v, load(slope, v) - change * load(dense, u * n + v))
                if sweep > 0 and total(moved) * len(chunks) <= tolerance[i]:
                    break
            else:
                converged = False
    return converged
