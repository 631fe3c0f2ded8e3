"""The baseline: a plain lasso on the entries that the graph allows, location by location on the same Grams."""

import numpy as np

from climvar.solver.blocks import pair_row
from climvar.solver.cholesky import factorise, remove_column, solve_factorised
from climvar.solver.lanes import LANES, compiled

MAX_SWEEPS = 2000
_SWEEPS_BETWEEN_JUMPS = 8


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
    targets, q, _ = coefficients.shape
    converged = True
    for c in range(len(chunks)):
        width, start = chunks[c, 0], chunks[c, 1]
        n = q * width
        dense, slope, values = np.empty((LANES, n, n)), np.empty(n), np.empty(n)
        free = np.empty(n, np.bool_)
        for j in range(q):  # whole rows make each update one long run
            for k in range(q):
                block = gram[pair_row(j, k), chunks[c, 2] * LANES :]
                for a in range(width):
                    for b in range(width):
                        at = (b * width + a if j < k else a * width + b) * LANES
                        for lane in range(LANES):
                            dense[lane, j * width + a, k * width + b] = block[at + lane]
        for lane in range(LANES):
            for i in range(targets):
                for u in range(n):
                    j, slot = u // width, (start + u % width) * LANES + lane
                    slope[u], values[u] = cross[i, j, slot], coefficients[i, j, slot]
                    free[u] = allowed[i, j] and dense[lane, u, u] > 0.0
                share = tolerance[i] / (len(chunks) * LANES)
                converged &= _descend(dense[lane], slope, values, free, penalty / 2.0, share)
                for u in range(n):
                    coefficients[i, u // width, (start + u % width) * LANES + lane] = values[u]
    return converged


@compiled
def _descend(
    gram: np.ndarray, slope: np.ndarray, values: np.ndarray, free: np.ndarray, cut: float, tolerance: float
) -> bool:
    """Coordinate descent. `slope` enters as X'y and is kept at X' times the residual."""
    for u in range(len(values)):
        if values[u] != 0.0:
            _move(gram, slope, u, values[u])
    for sweep in range(1, MAX_SWEEPS):
        moved = 0.0
        for u in range(len(values)):
            if free[u] and (values[u] != 0.0 or abs(slope[u]) > cut):
                unpenalised = slope[u] + gram[u, u] * values[u]
                new = np.sign(unpenalised) * max(abs(unpenalised) - cut, 0.0) / gram[u, u]
                moved += gram[u, u] * (new - values[u]) ** 2
                _move(gram, slope, u, new - values[u])
                values[u] = new
        if moved <= tolerance:
            return True
        if sweep % _SWEEPS_BETWEEN_JUMPS == 0:
            _jump(gram, slope, values, cut)
    return False


@compiled
def _move(gram: np.ndarray, slope: np.ndarray, u: int, change: float) -> None:
    for v in range(len(slope)):
        slope[v] -= change * gram[u, v]


@compiled
def _jump(gram: np.ndarray, slope: np.ndarray, values: np.ndarray, cut: float) -> None:
    """Newton steps with the signs held, each cut short where an entry reaches 0. Collinear series need them."""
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
            step[a] = slope[active[a]] - cut * np.sign(values[active[a]])
        solve_factorised(factor, step)
        length, first = 1.0, -1
        for a in range(count):
            if np.isnan(step[a]):
                return
            if step[a] * values[active[a]] < 0.0 and -values[active[a]] / step[a] < length:
                length, first = -values[active[a]] / step[a], a
        for a in range(count):
            change = -values[active[a]] if a == first else length * step[a]
            _move(gram, slope, active[a], change)
            values[active[a]] += change
        if first < 0:
            return
        remove_column(factor, count, first)
        for a in range(first, count - 1):
            active[a] = active[a + 1]
