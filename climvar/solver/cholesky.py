"""Tiny symmetric solves inside kernels, where LAPACK would raise on a singular matrix and is slow to compile."""

import numpy as np

from climvar.solver.lanes import compiled


@compiled
def factorise(matrix: np.ndarray, shift: float) -> np.ndarray:
    """The Cholesky factor of matrix + shift × I, from the lower triangle. NaN where it has none."""
    factor = matrix.copy()
    for a in range(len(factor)):
        factor[a, a] += shift
        for b in range(a + 1):
            rest = factor[a, b]
            for k in range(b):
                rest -= factor[a, k] * factor[b, k]
            factor[a, b] = np.sqrt(rest) if a == b else rest / factor[b, b]
    return factor


@compiled
def solve_factorised(factor: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite `vector` with the solution."""
    n = len(vector)
    for a in range(n):
        for b in range(a):
            vector[a] -= factor[a, b] * vector[b]
        vector[a] /= factor[a, a]
    for a in range(n - 1, -1, -1):
        for b in range(a + 1, n):
            vector[a] -= factor[b, a] * vector[b]
        vector[a] /= factor[a, a]
