"""The baseline: a lasso on the entries that the graph allows, location by location, by coordinate descent.

See Friedman, Hastie and Tibshirani (2010), "Regularization paths for generalized linear models via coordinate
descent" (covariance updates).
"""

import numpy as np

from climvar.solver.kernels.cholesky import factorise, remove_column, solve_factorised
from climvar.solver.kernels.gram import Gram, pair_row
from climvar.solver.kernels.lanes import LANES, compiled

MAX_SWEEPS = 2000
_SWEEPS_BETWEEN_NEWTON_STEPS = 8


@compiled
def solve_lasso(
    gram: Gram,
    cross: np.ndarray,
    allowed: np.ndarray,
    penalty: float,
    tolerance: np.ndarray,
    coefficients: np.ndarray,
) -> bool:
    """Minimise RSS + penalty × ‖B‖₁ in place, in `coefficients` (targets, q, S); return whether it converged."""
    products, chunks = gram.products, gram.chunks
    targets, q, _ = coefficients.shape
    converged = True
    for c in range(len(chunks)):
        width, start = chunks[c, 0], chunks[c, 1]
        n = q * width
        dense, residual_cross, values = np.empty((LANES, n, n)), np.empty(n), np.empty(n)
        free = np.empty(n, np.bool_)
        for j in range(q):  # a dense copy makes each update one contiguous loop
            for k in range(q):
                block = products[pair_row(j, k), chunks[c, 2] * LANES :]
                for a in range(width):
                    for b in range(width):
                        at = (b * width + a if j < k else a * width + b) * LANES
                        for lane in range(LANES):
                            dense[lane, j * width + a, k * width + b] = block[at + lane]
        for lane in range(LANES):
            for i in range(targets):
                for u in range(n):
                    j, slot = u // width, (start + u % width) * LANES + lane
                    residual_cross[u], values[u] = cross[i, j, slot], coefficients[i, j, slot]
                    free[u] = allowed[i, j] and dense[lane, u, u] > 0.0
                share = tolerance[i] / (len(chunks) * LANES)
                converged &= _coordinate_descent(
                    dense[lane], residual_cross, values, free, penalty / 2.0, share
                )
                for u in range(n):
                    coefficients[i, u // width, (start + u % width) * LANES + lane] = values[u]
    return converged


@compiled
def _coordinate_descent(
    gram: np.ndarray,
    residual_cross: np.ndarray,
    values: np.ndarray,
    free: np.ndarray,
    threshold: float,
    tolerance: float,
) -> bool:
    """Coordinate descent. `residual_cross` enters as X'y and is kept at X' times the residual."""
    for u in range(len(values)):
        if values[u] != 0.0:
            _update_residual(gram, residual_cross, u, values[u])
    for sweep in range(1, MAX_SWEEPS):
        moved = 0.0
        for u in range(len(values)):
            if free[u] and (values[u] != 0.0 or abs(residual_cross[u]) > threshold):
                unpenalised = residual_cross[u] + gram[u, u] * values[u]
                new = np.sign(unpenalised) * max(abs(unpenalised) - threshold, 0.0) / gram[u, u]
                moved += gram[u, u] * (new - values[u]) ** 2
                _update_residual(gram, residual_cross, u, new - values[u])
                values[u] = new
        if moved <= tolerance:
            return True
        if sweep % _SWEEPS_BETWEEN_NEWTON_STEPS == 0:
            _newton_steps(gram, residual_cross, values, threshold)
    return False


@compiled
def _update_residual(gram: np.ndarray, residual_cross: np.ndarray, u: int, change: float) -> None:
    for v in range(len(residual_cross)):
        residual_cross[v] -= change * gram[u, v]


@compiled
def _newton_steps(gram: np.ndarray, residual_cross: np.ndarray, values: np.ndarray, threshold: float) -> None:
    """Newton steps with the signs fixed, each stopped where an entry reaches 0. For collinear series."""
    active = np.flatnonzero(values)
    inner = np.empty((len(active), len(active)))
    for a, u in enumerate(active):
        for b in range(a + 1):
            inner[a, b] = gram[u, active[b]]
        inner[a, a] *= 1.0 + 1e-9
    factor = factorise(inner, 0.0)
    for count in range(len(active), 0, -1):
        step = np.empty(count)
        for a in range(count):
            step[a] = residual_cross[active[a]] - threshold * np.sign(values[active[a]])
        solve_factorised(factor, step)
        length, first = 1.0, -1
        for a in range(count):
            if np.isnan(step[a]):
                return
            if step[a] * values[active[a]] < 0.0 and -values[active[a]] / step[a] < length:
                length, first = -values[active[a]] / step[a], a
        for a in range(count):
            change = -values[active[a]] if a == first else length * step[a]
            _update_residual(gram, residual_cross, active[a], change)
            values[active[a]] += change
        if first < 0:
            return
        remove_column(factor, count, first)
        for a in range(first, count - 1):
            active[a] = active[a + 1]
