"""The two halves of alternating convex search, each by scaled ADMM with an adaptive rho.

Both rescale their problem to unit curvature, so that rho starts at 1 and the two residuals are comparable, and
both start the dual from the gradient, so that a solution is a fixed point and a near one needs few steps.

See Boyd, Parikh, Chu, Peleato and Eckstein (2011), "Distributed optimization and statistical learning via the
alternating direction method of multipliers"; section 3.4.1 has the rule for rho.
"""

import numpy as np

from climvar.solver.kernels.cholesky import factorise, solve_factorised
from climvar.solver.kernels.gram import Gram, add_product
from climvar.solver.kernels.lanes import LANES, clear, compiled, load, splat, store, total, where_above

MAX_STEPS = 2000
_ADAPTIVE_STEPS = 200  # ADMM is only sure to converge once rho is fixed


@compiled
def _rho_factor(step: int, primal: float, dual: float) -> float:
    if step < _ADAPTIVE_STEPS and primal > 10.0 * dual:
        return 2.0
    return 0.5 if step < _ADAPTIVE_STEPS and dual > 10.0 * primal else 1.0


@compiled
def gamma_step(
    inner: np.ndarray, cross: np.ndarray, penalty: float, start: np.ndarray, tolerance: float
) -> np.ndarray:
    """Minimise γ'·inner·γ - 2 cross'γ + penalty × ‖γ‖₁, to a relative `tolerance`."""
    n = len(start)
    scale, z, u, h = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    curvature, size = np.empty((n, n)), 0.0
    for a in range(n):
        scale[a] = np.sqrt(inner[a, a]) if inner[a, a] > 0.0 else 1.0
        z[a] = start[a] * scale[a] if inner[a, a] > 0.0 else 0.0
        size += (cross[a] / scale[a]) ** 2
    for a in range(n):
        u[a] = cross[a] / scale[a]
        for b in range(n):
            curvature[a, b] = inner[a, b] / (scale[a] * scale[b])
            u[a] -= curvature[a, b] * z[b]
    rho = 1.0
    factor = factorise(curvature, rho)
    for step in range(MAX_STEPS):
        for a in range(n):
            h[a] = cross[a] / scale[a] + rho * (z[a] - u[a])
        solve_factorised(factor, h)
        primal = dual = 0.0
        for a in range(n):
            shifted = h[a] + u[a]
            new = np.sign(shifted) * max(abs(shifted) - penalty / (2.0 * scale[a] * rho), 0.0)
            primal += (h[a] - new) ** 2
            dual += (rho * (new - z[a])) ** 2
            z[a], u[a] = new, shifted - new
        if step > 0 and max(primal, dual) <= tolerance**2 * size:
            break
        change = _rho_factor(step, np.sqrt(primal), np.sqrt(dual))
        if change != 1.0:
            rho *= change
            factor = factorise(curvature, rho)
            for a in range(n):
                u[a] /= change
    for a in range(n):
        z[a] /= scale[a]
    return z


@compiled
def theta_step(
    gram: Gram,
    j: int,
    partial: np.ndarray,
    gamma: float,
    penalty: float,
    weights: np.ndarray,
    z: np.ndarray,
    tolerance: float,
    work: np.ndarray,
) -> None:
    """Minimise γ²θ'Gθ - 2γ partial'θ + penalty × ‖weights ∘ θ‖₁ over ‖θ‖ ≤ 1, starting from `z` (S,) and in place.

    G is the Gram of source block j with itself. `work` holds 4 S numbers.
    """
    _, values, vectors, chunks = gram
    size = len(z) // LANES
    u, h, rotated, before = 0, size, 2 * size, 3 * size  # offsets into `work`
    zero, to_eigenbasis, from_eigenbasis = splat(0.0), np.bool_(True), np.bool_(False)
    summed = used = zero
    for v in range(size):
        summed += load(values, j * size + v)
        used += where_above(load(values, j * size + v), zero, splat(1.0), zero)
    mean_eigenvalue = total(summed) / total(used)
    linear, curvature = splat(1.0 / (gamma * mean_eigenvalue)), splat(1.0 / mean_eigenvalue)

    clear(work, rotated, size)
    add_product(vectors, j, to_eigenbasis, chunks, 1.0, z, 0, work, rotated)
    for v in range(size):
        store(work, rotated + v, load(work, rotated + v) * load(values, j * size + v) * curvature)
        store(work, u + v, linear * load(partial, v))
    add_product(vectors, j, from_eigenbasis, chunks, -1.0, work, rotated, work, u)

    rho = 1.0
    for step in range(MAX_STEPS):
        if step == 0:  # with this dual, the h update would return z
            for v in range(size):
                store(work, h + v, load(z, v))
        else:
            for v in range(size):
                store(work, h + v, linear * load(partial, v) + splat(rho) * (load(z, v) - load(work, u + v)))
            clear(work, rotated, size)
            add_product(vectors, j, to_eigenbasis, chunks, 1.0, work, h, work, rotated)
            for v in range(size):
                diagonal = load(values, j * size + v) * curvature + splat(rho)
                store(work, rotated + v, load(work, rotated + v) / diagonal)
            clear(work, h, size)
            add_product(vectors, j, from_eigenbasis, chunks, 1.0, work, rotated, work, h)

        threshold, norm = splat(penalty / (2.0 * gamma**2 * mean_eigenvalue * rho)), zero
        for v in range(size):
            shifted, cut = load(work, h + v) + load(work, u + v), threshold * load(weights, v)
            new = where_above(
                shifted, cut, shifted - cut, where_above(zero - cut, shifted, shifted + cut, zero)
            )
            store(work, before + v, load(z, v))
            store(z, v, new)
            norm += new * new
        shrink = splat(1.0 / max(np.sqrt(total(norm)), 1.0))
        primal_squares = dual_squares = zero
        for v in range(size):
            new = load(z, v) * shrink
            residual, move = load(work, h + v) - new, new - load(work, before + v)
            primal_squares += residual * residual
            dual_squares += move * move
            store(z, v, new)
            store(work, u + v, load(work, u + v) + residual)
        primal, dual = np.sqrt(total(primal_squares)), rho * np.sqrt(total(dual_squares))
        if max(primal, dual) <= tolerance:
            return
        change = _rho_factor(step, primal, dual)
        if change != 1.0:
            rho *= change
            for v in range(size):
                store(work, u + v, load(work, u + v) / splat(change))
