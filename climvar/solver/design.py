"""The regression that a VAR poses: targets, their lagged sources, and what of them was observed."""

import threading
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from climvar.solver.lanes import zeros
from climvar.solver.layout import Layout


@dataclass(frozen=True)
class Design:
    """Centred series, time last. Source block `(lag - 1) × m + j` is variable j at that lag.

    x: (q, p, N) sources. y: (m, p, N) targets, 0 where not `observed` (m, p, N).
    usable: (p, N), the rows that enter each location's equations.
    live: (m, p), False for a constant or wholly missing series, which gets no edges.
    allowed: (m, q), False for a link that is ruled out. dissimilarity: (edges,), for the penalty weights.
    removed: (N, n), terms such as seasonal means that were fitted to the whole record and subtracted.
    """

    layout: Layout
    x: np.ndarray
    y: np.ndarray
    observed: np.ndarray
    usable: np.ndarray
    live: np.ndarray
    allowed: np.ndarray
    dissimilarity: np.ndarray
    removed: np.ndarray
    _per_thread: threading.local = field(default_factory=threading.local, init=False)

    @property
    def rows(self) -> int:
        return self.y.shape[2]

    @cached_property
    def own(self) -> np.ndarray:
        """(m, q): the blocks that are a variable's own lags."""
        m, q = self.allowed.shape
        return np.tile(np.eye(m, dtype=bool), q // m)

    @cached_property
    def row_squares(self) -> np.ndarray:
        return np.einsum("ist,ist->it", self.y, self.y)

    @cached_property
    def target_scale(self) -> np.ndarray:
        """(m,): root mean square of each target; 1 where it has none."""
        scale = np.sqrt(self.row_squares.sum(axis=1) / np.maximum(self.observed.sum(axis=(1, 2)), 1))
        return np.where(scale > 0, scale, 1.0)

    @cached_property
    def unit(self) -> np.ndarray:
        """(m, q): the coefficient that moves a target by its own scale when the source moves by its own."""
        m, q = self.allowed.shape
        return self.target_scale[:, None] / np.tile(self.target_scale, q // m)

    @cached_property
    def live_sources(self) -> np.ndarray:
        """(q, S): 1 where a slot's source series is live."""
        m, q = self.allowed.shape
        return np.tile(self.layout.to_slots(self.live[:, self.layout.indices].astype(float)), (q // m, 1))

    @cached_property
    def live_targets(self) -> np.ndarray:
        """(m, S): 1 where a slot's target series is live."""
        return self.layout.to_slots(self.live[:, self.layout.edge_target].astype(float))

    @cached_property
    def unobserved(self) -> list[np.ndarray]:
        """For each target, the (location, row) pairs that are in the Gram but have no target value."""
        return [
            np.argwhere(self.usable & ~observed & live[:, None])
            for observed, live in zip(self.observed, self.live, strict=True)
        ]

    @cached_property
    def neighbour_means(self) -> np.ndarray:
        """(q, p, N): each source averaged over a location's neighbours."""
        return average_neighbours(self.layout, self.x)

    def workspace(self, size: int) -> np.ndarray:
        """This thread's scratch array. Large arrays cost more to get from the system afresh than to use."""
        if len(getattr(self._per_thread, "array", ())) < size:
            self._per_thread.array = zeros(size)
        return self._per_thread.array

    def weights(self, c: float) -> np.ndarray:
        """(S,): the penalty weights 1 + c × dissimilarity."""
        return 1.0 + c * self.layout.to_slots(self.dissimilarity)


def shared_patterns(layout: Layout) -> np.ndarray:
    """(2, edges): the identity I, and K, the mean over a location's neighbours with itself left out."""
    itself = layout.indices == layout.edge_target
    others = np.maximum(np.diff(layout.indptr) - 1, 1)[layout.edge_target]
    return np.array([itself, ~itself / others])


def average_neighbours(layout: Layout, fields: np.ndarray) -> np.ndarray:
    """K applied to each (p, N) field."""
    shape = (layout.locations, layout.locations)
    mean = sparse.csr_array((shared_patterns(layout)[1], layout.indices, layout.indptr), shape=shape)
    out = np.empty(fields.shape)
    for block, values in enumerate(fields):
        out[block] = mean @ values
    return out
