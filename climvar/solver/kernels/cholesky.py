"""Cholesky solves of small systems inside kernels. LAPACK would raise on a singular matrix, and compiles slowly."""

import numpy as np

from climvar.solver.kernels.lanes import compiled


@compiled
def factorise(matrix: np.ndarray, shift: float) -> np.ndarray:
    """The upper factor R of R'R = matrix + shift × I, from the lower triangle. NaN where it has none."""
    n = len(matrix)
    factor = np.zeros((n, n))
    for a in range(n):
        row = factor[a, a:]
        for b in range(a, n):
            factor[a, b] = matrix[b, a]
        row[0] += shift
        for k in range(a):
            above = factor[k, a:]
            weight = above[0]
            for b in range(len(row)):
                row[b] -= weight * above[b]
        inverse = 1.0 / np.sqrt(row[0])
        for b in range(len(row)):
            row[b] *= inverse
    return factor


@compiled
def solve_factorised(factor: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite `vector` (n,) with the solution, by the first n rows and columns of the factor."""
    n = len(vector)
    for a in range(n):
        vector[a] /= factor[a, a]
        for b in range(a + 1, n):
            vector[b] -= factor[a, b] * vector[a]
    for a in range(n - 1, -1, -1):
        rest = vector[a]
        for b in range(a + 1, n):
            rest -= factor[a, b] * vector[b]
        vector[a] = rest / factor[a, a]


@compiled
def remove_column(factor: np.ndarray, n: int, column: int) -> None:
    """Turn the factor of an n × n matrix into that of the matrix without one row and column, by Givens rotations."""
    for a in range(n):
        for b in range(max(column, a - 1), n - 1):
            factor[a, b] = factor[a, b + 1]
    for a in range(column, n - 1):
        length = np.hypot(factor[a, a], factor[a + 1, a])
        cosine, sine = factor[a, a] / length, factor[a + 1, a] / length
        for b in range(a, n - 1):
            upper, lower = factor[a, b], factor[a + 1, b]
            factor[a, b], factor[a + 1, b] = cosine * upper + sine * lower, cosine * lower - sine * upper
