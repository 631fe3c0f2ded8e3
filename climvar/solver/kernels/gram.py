"""The Gram matrices X'X of all locations, and products with them. One Gram serves every target and penalty."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from climvar.core.system.threads import Workers
from climvar.solver.kernels.lanes import LANES, compiled, compiled_inner, load, splat, store, zeros
from climvar.solver.kernels.layout import Layout

_NULL_EIGENVALUE = 1e-12  # as a share of a matrix's largest; anything smaller is rounding error


class Gram(NamedTuple):
    """Every location's X'X, as the kernels take it.

    Attributes
    ----------
    products : (pairs, square slots)
        Row j(j + 1)/2 + k holds source blocks j ≥ k: for each chunk, a width × width matrix of vectors. The
        matrix for j < k is the transpose of that for (k, j).
    eigenvalues, eigenvectors : (q, S) and (q, square slots)
        Of each block with itself, eigenvectors in columns. Empty until `diagonalise` has made them; the group
        lasso and ACS need them.
    chunks : (chunks, 3)
        `Layout.chunks`.
    """

    products: np.ndarray
    eigenvalues: np.ndarray
    eigenvectors: np.ndarray
    chunks: np.ndarray


def as_gram(products: np.ndarray, layout: Layout) -> Gram:
    """A Gram without its eigendecomposition."""
    return Gram(products, np.empty((0, 0)), np.empty((0, 0)), layout.chunks)


def diagonal_entries(layout: Layout, q: int) -> tuple[np.ndarray, np.ndarray]:
    """The index of the Grams' diagonals in `Gram.products`, each (q, edges)."""
    chunk, lane = np.divmod(np.argsort(layout.neighbours.order)[layout.edge_target], LANES)
    width, _, square_start = layout.chunks[chunk].T
    neighbour = np.arange(len(chunk)) - layout.indptr[layout.edge_target]
    blocks = np.arange(q)[:, None]
    return blocks * (blocks + 3) // 2, (square_start + neighbour * (width + 1)) * LANES + lane


def diagonalise(products: np.ndarray, layout: Layout, q: int, workers: Workers) -> Gram:
    """A Gram with the eigendecomposition of each (location, source block) matrix."""
    values, vectors = zeros(q, layout.slots), zeros(q, layout.square_slots)

    def of_block(j: int) -> None:
        for width, group in groupby(layout.chunks.tolist(), key=lambda chunk: chunk[0]):
            run = list(group)
            line = slice(run[0][1] * LANES, (run[-1][1] + width) * LANES)
            square = slice(run[0][2] * LANES, (run[-1][2] + width**2) * LANES)
            matrices = products[j * (j + 3) // 2, square].reshape(-1, width, width, LANES)
            value, vector = np.linalg.eigh(np.moveaxis(matrices, -1, 1))
            value[value <= _NULL_EIGENVALUE * value[..., -1:]] = 0.0
            values[j, line] = np.moveaxis(value, 1, -1).ravel()
            vectors[j, square] = np.moveaxis(vector, 1, -1).ravel()

    workers.each(of_block, range(q))
    return Gram(products, values, vectors, layout.chunks)


@compiled_inner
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
    """The row of `Gram.products` that holds blocks j and k."""
    high, low = max(j, k), min(j, k)
    return high * (high + 1) // 2 + low


@compiled_inner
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
def subtract_explained(gram: Gram, coefficients: np.ndarray, cross: np.ndarray) -> None:
    """cross -= Gram @ coefficients, both (targets, q, S): the cross products of the residuals."""
    products, chunks = gram.products, gram.chunks
    targets, q, slots = coefficients.shape
    size = slots // LANES
    for k in range(q):
        used = [i for i in range(targets) if coefficients[i, k].any()]
        for j in range(q):
            for i in used:
                source, out = (i * q + k) * size, (i * q + j) * size
                add_product(products, pair_row(j, k), j < k, chunks, -1.0, coefficients, source, cross, out)
