"""Where each edge of the spatial graph sits in the solver's arrays."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from climvar.solver.kernels.lanes import LANES


class Neighbours(NamedTuple):
    """What a kernel needs to visit the edges: locations in storage `order`, the CSR graph, and their first slots."""

    order: np.ndarray
    indptr: np.ndarray
    indices: np.ndarray
    first_slot: np.ndarray


class Layout:
    """Locations sorted by their number of neighbours and grouped into chunks of eight, one to a lane.

    A chunk is as wide as its best-connected location. Neighbour `a` of the location in lane `l` has the slot
    `(start + a) × 8 + l`; slots that no edge uses hold zeros. `chunks` has a row (width, start, square start)
    for each chunk, the last locating its width × width matrices. `indices` may name further locations, which are
    sources only.
    """

    def __init__(self, indptr: np.ndarray, indices: np.ndarray) -> None:
        self.indptr, self.indices = indptr, indices
        degree = np.diff(indptr)
        self.locations = len(degree)
        # Within one degree, nearby locations are stored together, so that the series they share are still in cache.
        graph = sparse.csr_array((np.ones(len(indices)), indices, indptr))[:, : self.locations]
        nearby = csgraph.reverse_cuthill_mckee(graph).astype(np.int64)
        order = nearby[np.argsort(-degree[nearby], kind="stable")]
        width = degree[order[::LANES]].astype(np.int64)
        start, square_start = np.cumsum(width) - width, np.cumsum(width**2) - width**2
        self.chunks = np.column_stack([width, start, square_start])
        self.slots = int(width.sum()) * LANES
        self.square_slots = int((width**2).sum()) * LANES

        lane_location = np.full(len(width) * LANES, -1)
        lane_location[: self.locations] = order
        self.lane_location = lane_location.reshape(-1, LANES)
        rank = np.argsort(order)
        self.first_slot = start[rank // LANES] * LANES + rank % LANES
        self.edge_target = np.repeat(np.arange(self.locations), degree)
        position = np.arange(len(indices)) - indptr[self.edge_target]
        self.neighbours = Neighbours(order, indptr, indices, self.first_slot)
        self.edge_slot = self.first_slot[self.edge_target] + position * LANES
        self.slot_source = np.full(self.slots, -1)
        self.slot_source[self.edge_slot] = indices

    def to_slots(self, on_edges: np.ndarray) -> np.ndarray:
        """(..., edges) to (..., S)."""
        on_slots = np.zeros((*on_edges.shape[:-1], self.slots), on_edges.dtype)
        on_slots[..., self.edge_slot] = on_edges
        return on_slots

    def to_edges(self, on_slots: np.ndarray) -> np.ndarray:
        """(..., S) to (..., edges)."""
        return np.take(on_slots, self.edge_slot, axis=-1)
