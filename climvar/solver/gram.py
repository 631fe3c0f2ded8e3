"""Sums of products of the series that each location sees. One Gram serves every target and penalty."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from climvar.solver.blocks import pair_row
from climvar.solver.design import Design
from climvar.solver.lanes import LANES, clear, compiled, load, scratch, splat, store, zeros
from climvar.solver.layout import Layout
from climvar.solver.workers import Workers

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
    gram, cross = zeros(q * (q + 1) // 2, layout.square_slots), zeros(m, q, layout.slots)
    batches = np.array_split(rows, -(-len(rows) // _ROWS_AT_ONCE))

    def accumulate(thread: int) -> None:
        mine = slice(thread, None, workers.count)
        chunks, locations = layout.chunks[mine].copy(), layout.lane_location[mine].copy()
        for batch in batches:
            _accumulate(
                design.x, design.y, design.usable, batch, chunks, locations, layout.slot_source, gram, cross
            )

    workers.each(accumulate, range(min(workers.count, len(layout.chunks))))
    return Products(gram, cross, design.row_squares[:, rows].sum(axis=1))


def leave_each_out(pieces: list[Products]) -> Products:
    """Return the sum of the pieces, and turn each piece into the sum of the others."""
    whole = Products(
        zeros(*pieces[0].gram.shape), zeros(*pieces[0].cross.shape), zeros(len(pieces[0].squares))
    )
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
    rows: np.ndarray,
    chunks: np.ndarray,
    lane_location: np.ndarray,
    slot_source: np.ndarray,
    gram: np.ndarray,
    cross: np.ndarray,
) -> None:
    q, m, count = len(x), len(y), len(rows)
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
                    for t in range(count):
                        if usable[here, rows[t]]:
                            series[(u * count + t) * LANES + lane] = values[block, there, rows[t]]
        for u0 in range(0, n + m, _TILE):
            for v0 in range(0, min(u0 + 1, n), _TILE):
                _multiply_tile(series, u0, v0, count, tile)
                for v in range(v0, min(v0 + _TILE, n)):
                    k, b = v // width, v % width
                    for u in range(max(u0, v), min(u0 + _TILE, n + m)):
                        value = load(tile, (u - u0) * _TILE + v - v0)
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
