"""No penalty: least squares on the graph, location by location; the minimum-norm solution where there are many."""

import numpy as np

from climvar.core.linalg import invert
from climvar.solver.kernels.gram import Gram
from climvar.solver.kernels.lanes import LANES


def solve_least_squares(gram: Gram, cross: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Coefficients shaped like `cross` (targets, q, S), on the `allowed` (targets, q) blocks."""
    q = allowed.shape[1]
    coefficients, (high, low) = np.zeros(cross.shape), np.tril_indices(q)
    for width, start, square_start in gram.chunks:
        stored = gram.products[:, square_start * LANES : (square_start + width**2) * LANES].reshape(
            -1, width, width, LANES
        )
        blocks = np.empty((q, q, width, width, LANES))
        blocks[low, high], blocks[high, low] = stored.swapaxes(1, 2), stored
        dense = blocks.transpose(4, 0, 2, 1, 3).reshape(LANES, q * width, q * width)
        slots = slice(start * LANES, (start + width) * LANES)
        for pattern in np.unique(allowed, axis=0):
            kept = np.repeat(pattern, width)
            inverse = invert(dense * np.outer(kept, kept))
            for i in np.flatnonzero((allowed == pattern).all(axis=1)):
                solution = inverse @ cross[i, :, slots].reshape(-1, LANES).T[:, :, None]
                coefficients[i, :, slots] = solution[:, :, 0].T.reshape(q, -1) * pattern[:, None]
    return coefficients
