"""Sums of products of the series that each location sees. One Gram serves every target and penalty."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import sparse

from climvar.core.threads import Workers
from climvar.solver.blocks import pair_row
from climvar.solver.design import Design
from climvar.solver.lanes import LANES, clear, compiled, load, scratch, splat, store, zeros
from climvar.solver.layout import Layout

_TILE = 4
_ROWS_AT_ONCE = 112  # keeps a chunk's series in cache
_NULL_EIGENVALUE = 1e-12  # of a matrix's largest


@dataclass
class Products:
    """X'X (pairs, square slots), X'y (m, q, S) and y'y (m,), summed over some rows."""

    gram: np.ndarray
    cross: np.ndarray
    squares: np.ndarray


def products(design: Design, rows: np.ndarray, workers: Workers) -> Products:
    """The products over `rows`, which may repeat."""
    layout, (m, q) = design.layout, design.allowed.shape
    sums = Products(zeros(q * (q + 1) // 2, layout.square_slots), zeros(m, q, layout.slots), zeros(m))
    for batch in np.array_split(rows, -(-len(rows) // _ROWS_AT_ONCE)):
        _add_products(design, np.arange(len(batch) + 1), batch, np.ones(len(batch)), 1.0, sums, workers)
    sums.squares += design.row_squares[:, rows].sum(axis=1)
    return sums


def project_out(
    design: Design, rows: np.ndarray, terms: np.ndarray, sums: Products, workers: Workers
) -> None:
    """Turn the products over `rows` into those of the series less their regression on `terms` (rows, n)."""
    basis, triangle = np.linalg.qr(terms[:, terms.any(axis=0)])
    basis = np.where(np.abs(basis) > 1e-12, basis, 0.0)[:, np.abs(np.diagonal(triangle)) > 1e-9]
    mixing = sparse.csr_array(basis.T)
    _add_products(
        design, mixing.indptr.astype(np.int64), rows[mixing.indices], mixing.data, -1.0, sums, workers
    )
    sums.squares -= [((y[:, rows] @ basis) ** 2).sum() for y in design.y]


def _add_products(
    design: Design,
    bounds: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    sign: float,
    sums: Products,
    workers: Workers,
) -> None:
    """Add sign × the products of mixed rows: number t is the weighted sum of rows[bounds[t] : bounds[t + 1]]."""
    layout = design.layout

    def accumulate(thread: int) -> None:
        mine = slice(thread, None, workers.count)
        places = (layout.chunks[mine].copy(), layout.lane_location[mine].copy(), layout.slot_source)
        _accumulate(
            design.x, design.y, design.usable, bounds, rows, weights, sign, *places, sums.gram, sums.cross
        )

    workers.each(accumulate, range(min(workers.count, len(layout.chunks))))


def leave_each_out(pieces: list[Products]) -> Products:
    """Return the sum of the pieces, and turn each piece into the sum of the others."""
    whole = Products(*(zeros(*part.shape) for part in vars(pieces[0]).values()))
    for name, summed in vars(whole).items():
        for piece in pieces:
            summed += getattr(piece, name)
        for piece in pieces:
            np.subtract(summed, getattr(piece, name), out=getattr(piece, name))
    return whole


def diagonalise(gram: np.ndarray, layout: Layout, q: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues (q, S) and eigenvectors (q, square slots), in columns, of each (location, source) block."""
    values, vectors = zeros(q, layout.slots), zeros(q, layout.square_slots)
    for width, group in groupby(layout.chunks.tolist(), key=lambda chunk: chunk[0]):
        run = list(group)
        line = slice(run[0][1] * LANES, (run[-1][1] + width) * LANES)
        square = slice(run[0][2] * LANES, (run[-1][2] + width**2) * LANES)
        for j in range(q):
            matrices = gram[j * (j + 3) // 2, square].reshape(-1, width, width, LANES)
            value, vector = np.linalg.eigh(np.moveaxis(matrices, -1, 1))
            value[value <= _NULL_EIGENVALUE * value[..., -1:]] = 0.0
            values[j, line] = np.moveaxis(value, 1, -1).ravel()
            vectors[j, square] = np.moveaxis(vector, 1, -1).ravel()
    return values, vectors


@compiled
def _accumulate(
    x: np.ndarray,
    y: np.ndarray,
    usable: np.ndarray,
    bounds: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    sign: float,
    chunks: np.ndarray,
    lane_location: np.ndarray,
    slot_source: np.ndarray,
    gram: np.ndarray,
    cross: np.ndarray,
) -> None:
    q, m, count = len(x), len(y), len(bounds) - 1
    size, square_size = cross.shape[2] // LANES, gram.shape[1] // LANES
    series = scratch((q * chunks[0, 0] + m + _TILE) * count)
    tile = scratch(_TILE * _TILE)
    for c in range(len(chunks)):
        width, start, square_start = chunks[c, 0], chunks[c, 1], chunks[c, 2]
        n = q * width
        clear(series, 0, (n + m + _TILE) * count)
        for u in range(n + m):  # the neighbours' series, then the targets
            values, block = (x, u // width) if u < n else (y, u - n)
            for lane in range(LANES):
                here = lane_location[c, lane]
                there = slot_source[(start + u % width) * LANES + lane] if u < n else here
                if there >= 0:
                    _mix(
                        values[block, there],
                        usable[here],
                        bounds,
                        rows,
                        weights,
                        series,
                        u * count * LANES + lane,
                    )
        for u0 in range(0, n + m, _TILE):
            for v0 in range(0, min(u0 + 1, n), _TILE):
                _multiply_tile(series, u0, v0, count, tile)
                for v in range(v0, min(v0 + _TILE, n)):
                    k, b = v // width, v % width
                    for u in range(max(u0, v), min(u0 + _TILE, n + m)):
                        value = splat(sign) * load(tile, (u - u0) * _TILE + v - v0)
                        if u >= n:
                            at = ((u - n) * q + k) * size + start + b
                            store(cross, at, load(cross, at) + value)
                            continue
                        j, a = u // width, u % width
                        base = pair_row(j, k) * square_size + square_start
                        value += load(gram, base + a * width + b)
                        store(gram, base + a * width + b, value)
                        if j == k:
                            store(gram, base + b * width + a, value)


@compiled
def _mix(
    values: np.ndarray,
    usable: np.ndarray,
    bounds: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    at: int,
) -> None:
    entry = np.uint64(0)
    for t in range(len(bounds) - 1):
        mixed = 0.0
        while entry < np.uint64(bounds[t + 1]):
            row = np.uint64(rows[entry])
            mixed += weights[entry] * values[row] * usable[row]
            entry += np.uint64(1)
        out[np.uint64(at + t * LANES)] = mixed


@compiled
def _multiply_tile(series: np.ndarray, u: int, v: int, count: int, tile: np.ndarray) -> None:
    """The sixteen inner products of series u..u+3 with series v..v+3, kept in registers."""
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = splat(0.0)
    for t in range(count):
        at = v * count + t
        x0, x1 = load(series, at), load(series, at + count)
        x2, x3 = load(series, at + 2 * count), load(series, at + 3 * count)
        at = u * count + t
        a, b = load(series, at), load(series, at + count)
        c, d = load(series, at + 2 * count), load(series, at + 3 * count)
        a0, a1, a2, a3 = a0 + a * x0, a1 + a * x1, a2 + a * x2, a3 + a * x3
        b0, b1, b2, b3 = b0 + b * x0, b1 + b * x1, b2 + b * x2, b3 + b * x3
        c0, c1, c2, c3 = c0 + c * x0, c1 + c * x1, c2 + c * x2, c3 + c * x3
        d0, d1, d2, d3 = d0 + d * x0, d1 + d * x1, d2 + d * x2, d3 + d * x3
    for index, value in enumerate((a0, a1, a2, a3, b0, b1, b2, b3, c0, c1, c2, c3, d0, d1, d2, d3)):
        store(tile, index, value)
