"""The spatial graph: which locations may act on which, and how strongly each pair is penalised."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from climvar.core.errors import InputError


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpatialGraph:
    """The E allowed edges among p locations. Make one with `spatial_graph`.

    Attributes
    ----------
    lat, lon : ndarray (p,)
        The locations, in degrees.
    indptr : ndarray (p + 1,)
        Where each target's edges start, as in a compressed sparse row matrix.
    indices : ndarray (E,)
        Each edge's source. Those of target `s` are `indices[indptr[s]:indptr[s + 1]]`, sorted, and include `s`.
    distance_km : ndarray (E,)
        Each edge's great-circle length.
    dissimilarity : ndarray (E,)
        From 0 to 1. An edge's penalty weight is `1 + c * dissimilarity`.
    max_distance_km : float
        The largest distance between any two locations.
    weights : {"distance", "jaccard"}
        How `dissimilarity` was computed.
    rule : str
        How the edges were chosen, in words.

    Examples
    --------
    >>> from climvar import spatial_graph
    >>> graph = spatial_graph({"lat": [60, 60, 66], "lon": [0, 10, 0]}, radius_km=600)
    >>> graph.targets.tolist(), graph.indices.tolist()
    ([0, 0, 1, 1, 2], [0, 1, 0, 1, 2])
    """

    lat: np.ndarray
    lon: np.ndarray
    indptr: np.ndarray
    indices: np.ndarray
    distance_km: np.ndarray
    dissimilarity: np.ndarray
    max_distance_km: float
    weights: str
    rule: str

    @property
    def targets(self) -> np.ndarray:
        """The target location of each edge, (E,)."""
        return np.repeat(np.arange(len(self.lat)), np.diff(self.indptr))

    @property
    def adjacency(self) -> sparse.csr_array:
        """A sparse p x p boolean array, with a row for each target location and a column for each source."""
        return self._matrix(np.ones(len(self.indices), dtype=bool))

    def subgraph(self, positions: ArrayLike) -> "SpatialGraph":
        """The part of the graph among some of its locations.

        Parameters
        ----------
        positions : array_like of int or bool
            Distinct positions from 0 to p - 1, in the order wanted; or p booleans.

        Returns
        -------
        SpatialGraph
            Its edges keep their weights, so `max_distance_km` stays that of the whole graph.

        Examples
        --------
        >>> from climvar import spatial_graph
        >>> graph = spatial_graph({"lat": [60, 60, 66], "lon": [0, 10, 0]}, radius_km=600)
        >>> graph.subgraph([2, 0]).lat
        array([66., 60.])
        """
        try:
            kept = np.arange(len(self.lat))[np.asarray(positions)]
        except IndexError:
            kept = np.empty(0, dtype=int)
        if kept.ndim != 1 or not kept.size or len(np.unique(kept)) < len(kept):
            raise InputError(
                f"A subgraph needs one or more distinct positions from 0 to {len(self.lat) - 1}."
            )
        numbered = self._matrix(np.arange(1, len(self.indices) + 1))[kept][:, kept].sorted_indices()
        edges = numbered.data - 1
        return replace(
            self,
            lat=self.lat[kept],
            lon=self.lon[kept],
            indptr=numbered.indptr.astype(np.int64),
            indices=numbered.indices.astype(np.int64),
            distance_km=self.distance_km[edges],
            dissimilarity=self.dissimilarity[edges],
        )

    def _matrix(self, values: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((values, self.indices, self.indptr), shape=(len(self.lat),) * 2, copy=True)

    def __repr__(self) -> str:
        return (
            f"<SpatialGraph: {len(self.lat):,} locations, {len(self.indices):,} edges, {self.rule}, "
            f"{self.weights} weights>"
        )
