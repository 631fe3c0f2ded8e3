"""The rows that one estimate learns from, and their sums of products."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from climvar.core.threads import Workers
from climvar.solver.design import Design
from climvar.solver.kernels.gram import Gram, as_gram, diagonalise
from climvar.solver.kernels.lanes import zeros
from climvar.solver.kernels.products import RowCombinations, Series, add_products
from climvar.solver.pooling import PooledFit, PooledMoments, fit_pooled, pooled_moments

_ROWS_AT_ONCE = 112  # keeps the series of a few neighbourhoods in cache


class FoundLinks(NamedTuple):
    """What a link test found in a sample: the links that `have_evidence` (m, q), and each one's `strength`.

    That is the variance that the source explains at a typical location, over the variance of the noise.
    """

    have_evidence: np.ndarray
    strength: np.ndarray


@dataclass
class Products:
    """X'X (pairs, square slots), X'y (m, q, S) and y'y (m,), summed over some rows."""

    gram: np.ndarray
    cross: np.ndarray
    squares: np.ndarray


class Sample:
    """All rows of a design, a fold's training rows, or a bootstrap draw. What it derives from them is cached."""

    def __init__(self, design: Design, rows: np.ndarray, products: Products, found: FoundLinks) -> None:
        self.design, self.rows, self.products, self.found = design, rows, products, found
        self.gram = as_gram(products.gram, design.layout)
        self.repeats = np.bincount(rows, minlength=design.rows)
        # A penalty must exceed the noise in the gradient, which grows as the root of the sum of squared repeats.
        self.penalty_scale = float(np.sqrt(design.rows * (self.repeats**2).sum()))

    @classmethod
    def of(cls, design: Design, rows: np.ndarray, found: FoundLinks, workers: Workers) -> "Sample":
        """The sample of `rows`, which may repeat."""
        return cls(design, rows, products(design, rows, workers), found)

    @cached_property
    def diagonalised_gram(self) -> Gram:
        return diagonalise(self.products.gram, self.design.layout, len(self.design.blocks))

    @cached_property
    def pooled_moments(self) -> PooledMoments:
        return pooled_moments(self.design, self.repeats)

    @cached_property
    def pooled_fit(self) -> PooledFit:
        return fit_pooled(self.design, self.pooled_moments, self.found.have_evidence)

    def precompute(self, diagonalised: bool) -> None:
        """Fill the caches now, so that the threads that share this sample do not each fill them."""
        _ = self.pooled_fit, self.diagonalised_gram if diagonalised else None


def products(design: Design, rows: np.ndarray, workers: Workers) -> Products:
    """The products over `rows`, which may repeat."""
    layout, (m, q) = design.layout, design.allowed.shape
    sums = Products(zeros(q * (q + 1) // 2, layout.square_slots), zeros(m, q, layout.slots), zeros(m))
    for batch in np.array_split(rows, -(-len(rows) // _ROWS_AT_ONCE)):
        _add(
            design, RowCombinations(np.arange(len(batch) + 1), batch, np.ones(len(batch))), 1.0, sums, workers
        )
    sums.squares += design.row_squares[:, rows].sum(axis=1)
    return sums


def project_out(
    design: Design, rows: np.ndarray, terms: np.ndarray, sums: Products, workers: Workers
) -> None:
    """Turn the products over `rows` into those of the series less their regression on `terms` (rows, n)."""
    basis, triangle = np.linalg.qr(terms[:, terms.any(axis=0)])
    basis = np.where(np.abs(basis) > 1e-12, basis, 0.0)[:, np.abs(np.diagonal(triangle)) > 1e-9]
    matrix = sparse.csr_array(basis.T)
    _add(
        design,
        RowCombinations(matrix.indptr.astype(np.int64), rows[matrix.indices], matrix.data),
        -1.0,
        sums,
        workers,
    )
    sums.squares -= [((y[:, rows] @ basis) ** 2).sum() for y in design.y]


def leave_each_out(pieces: list[Products]) -> Products:
    """Return the sum of the pieces, and turn each piece into the sum of the others."""
    total = Products(*(zeros(*part.shape) for part in vars(pieces[0]).values()))
    for name, summed in vars(total).items():
        for piece in pieces:
            summed += getattr(piece, name)
        for piece in pieces:
            np.subtract(summed, getattr(piece, name), out=getattr(piece, name))
    return total


def _add(
    design: Design, combinations: RowCombinations, sign: float, sums: Products, workers: Workers
) -> None:
    series = Series(design.x, design.y, design.usable)
    add_products(design.layout, series, combinations, sign, sums.gram, sums.cross, workers)
