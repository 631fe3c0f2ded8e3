"""Products with the stored Gram matrices.

The Gram of source blocks j ≥ k is row j(j+1)/2 + k of a (pairs, square slots) array: for each chunk, a
width × width matrix of vectors. The block for j < k is the transpose of its mirror.
"""

import numpy as np

from climvar.solver.lanes import LANES, compiled, load, splat, store


@compiled
def add_chunk_product(
    matrix: np.ndarray,
    at: int,
    transposed: bool,
    width: int,
    factor: float,
    vector: np.ndarray,
    vector_at: int,
    out: np.ndarray,
    out_at: int,
) -> None:
    """out += factor × matrix @ vector, for the eight locations of one chunk."""
    down, across = (1, width) if transposed else (width, 1)
    scale = splat(factor)
    row = 0
    while row + 4 <= width:  # four sums at a time hide the latency of each
        s0 = s1 = s2 = s3 = splat(0.0)
        for column in range(width):
            value, entry = load(vector, vector_at + column), at + row * down + column * across
            s0 += load(matrix, entry) * value
            s1 += load(matrix, entry + down) * value
            s2 += load(matrix, entry + 2 * down) * value
            s3 += load(matrix, entry + 3 * down) * value
        here = out_at + row
        store(out, here, load(out, here) + scale * s0)
        store(out, here + 1, load(out, here + 1) + scale * s1)
        store(out, here + 2, load(out, here + 2) + scale * s2)
        store(out, here + 3, load(out, here + 3) + scale * s3)
        row += 4
    for last in range(row, width):
        s0 = splat(0.0)
        for column in range(width):
            s0 += load(matrix, at + last * down + column * across) * load(vector, vector_at + column)
        store(out, out_at + last, load(out, out_at + last) + scale * s0)


@compiled
def pair_row(j: int, k: int) -> int:
    high, low = max(j, k), min(j, k)
    return high * (high + 1) // 2 + low


@compiled
def add_product(
    matrices: np.ndarray,
    row: int,
    transposed: bool,
    chunks: np.ndarray,
    factor: float,
    vector: np.ndarray,
    vector_at: int,
    out: np.ndarray,
    out_at: int,
) -> None:
    """out += factor × matrices[row] @ vector, at every location."""
    base = row * (matrices.shape[1] // LANES)
    for c in range(len(chunks)):
        width, start, at = chunks[c, 0], chunks[c, 1], base + chunks[c, 2]
        add_chunk_product(
            matrices, at, transposed, width, factor, vector, vector_at + start, out, out_at + start
        )


@compiled
def subtract_explained(
    gram: np.ndarray, chunks: np.ndarray, coefficients: np.ndarray, cross: np.ndarray
) -> None:
    """cross -= Gram @ coefficients, both (targets, q, S): the cross products of the residuals."""
    targets, q, slots = coefficients.shape
    size = slots // LANES
    for k in range(q):
        used = [i for i in range(targets) if coefficients[i, k].any()]
        for j in range(q):
            for i in used:
                source, out = (i * q + k) * size, (i * q + j) * size
                add_product(gram, pair_row(j, k), j < k, chunks, -1.0, coefficients, source, cross, out)
