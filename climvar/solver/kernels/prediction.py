"""One-step predictions and their errors, straight from the series."""

import numpy as np

from climvar.solver.kernels.lanes import LANES, compiled, load, scratch, splat, store
from climvar.solver.kernels.layout import Neighbours


@compiled
def subtract_predictions(
    x: np.ndarray,
    neighbours: Neighbours,
    coefficients: np.ndarray,
    first_row: int,
    out: np.ndarray,
) -> None:
    """Subtract from `out` (targets, p, rows) the predictions of `coefficients` (targets, q, S), from `first_row` on."""
    order, indptr, indices, first_slot = neighbours
    for i in range(len(coefficients)):
        for j in range(len(x)):
            if not coefficients[i, j].any():
                continue
            for s in order:
                errors = out[i, s]
                for a in range(indptr[s + 1] - indptr[s]):
                    value = coefficients[i, j, first_slot[s] + a * LANES]
                    if value != 0.0:
                        series = x[j, indices[indptr[s] + a], first_row:]
                        for t in range(len(errors)):
                            errors[t] -= value * series[t]


@compiled
def ridge_losses(
    x: np.ndarray,
    neighbours: Neighbours,
    blocks: np.ndarray,
    solutions: np.ndarray,
    first_row: int,
    target: np.ndarray,
    observed: np.ndarray,
) -> np.ndarray:
    """(rows, 8): the squared errors of eight solutions (8, blocks, S) for `target` (p, rows), over all locations."""
    order, indptr, indices, first_slot = neighbours
    p, count = x.shape[1], target.shape[1]
    flat, most = x.reshape(-1), len(blocks) * np.max(indptr[1:] - indptr[:-1])
    entries, where = scratch(most), np.empty(most, np.uint64)
    losses, fitted = np.zeros((count, LANES)), scratch(count)
    for s in order:
        n = 0
        for index, j in enumerate(blocks):
            for a in range(indptr[s + 1] - indptr[s]):
                slot = first_slot[s] + a * LANES
                if solutions[0, index, slot] != 0.0:
                    for r in range(LANES):
                        entries[n * LANES + r] = solutions[r, index, slot]
                    where[n] = (j * p + indices[indptr[s] + a]) * x.shape[2] + first_row
                    n += 1
        for block in range(0, count, 4):  # four rows at a time; the last group overlaps the one before
            t = np.uint64(max(min(block, count - 4), 0))
            t1, t2, t3 = (
                np.uint64(min(t + 1, count - 1)),
                np.uint64(min(t + 2, count - 1)),
                np.uint64(min(t + 3, count - 1)),
            )
            f0 = f1 = f2 = f3 = splat(0.0)
            for u in range(n):
                entry, at = load(entries, u), where[u]
                f0 += entry * splat(flat[at + t])
                f1 += entry * splat(flat[at + t1])
                f2 += entry * splat(flat[at + t2])
                f3 += entry * splat(flat[at + t3])
            store(fitted, t, f0)
            store(fitted, t1, f1)
            store(fitted, t2, f2)
            store(fitted, t3, f3)
        for row in range(count):
            if observed[s, first_row + row]:
                error = splat(target[s, row]) - load(fitted, row)
                store(losses, row, load(losses, row) + error * error)
    return losses


@compiled
def add_expected_products(
    x: np.ndarray,
    neighbours: Neighbours,
    unobserved: np.ndarray,
    repeats: np.ndarray,
    coefficients: np.ndarray,
    cross: np.ndarray,
) -> float:
    """Add to one target's `cross` (q, S) the products of its unobserved values, set to their predictions.

    Their residuals are then zero, so they add nothing to the gradient. Returns what they add to y'y.
    """
    _, indptr, indices, first_slot = neighbours
    squares = 0.0
    for s, t in unobserved:
        if repeats[t] == 0:
            continue
        expected = 0.0
        for j in range(len(x)):
            for a in range(indptr[s + 1] - indptr[s]):
                expected += coefficients[j, first_slot[s] + a * LANES] * x[j, indices[indptr[s] + a], t]
        for j in range(len(x)):
            for a in range(indptr[s + 1] - indptr[s]):
                cross[j, first_slot[s] + a * LANES] += repeats[t] * expected * x[j, indices[indptr[s] + a], t]
        squares += repeats[t] * expected**2
    return squares
