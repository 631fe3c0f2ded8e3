"""The spatial graph J0: which locations may act on which, and how hard each pair is penalised."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from climvar.core.errors import InputError, unknown, warn
from climvar.core.geodesy import haversine_km, largest_distance_km, location_positions, unit_vectors
from climvar.core.validation import require_between, require_whole
from climvar.space import neighborhoods

DEFAULT_CUTOFF = 0.2
WEIGHTS = ("distance", "jaccard")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpatialGraph:
    """E edges among p locations, as compressed rows. Make one with `spatial_graph`.

    The sources that may act on target `s` are `indices[indptr[s]:indptr[s + 1]]`, sorted, with `s` among
    them. `lat` and `lon` are (p,), in degrees. `distance_km` and `dissimilarity` are (E,); the latter lies
    in [0, 1], and an edge's penalty weight is `1 + c * dissimilarity`.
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
        """A sparse p x p boolean array: row = target location, column = source location."""
        return self._matrix(np.ones(len(self.indices), dtype=bool))

    def subgraph(self, positions: ArrayLike) -> "SpatialGraph":
        """The part among some locations, given as positions (in any order) or as p booleans.

        Edges keep their weights, so `max_distance_km` stays that of the whole graph.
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


def spatial_graph(
    data: Any,
    *,
    cutoff: float = DEFAULT_CUTOFF,
    radius_km: float | None = None,
    neighbors: int | None = None,
    mask: Any = None,
    weights: str = "distance",
) -> SpatialGraph:
    """Decide which locations may act on which. Every location may act on itself.

    `data` is anything with `lat` and `lon`, in degrees, along its p locations. Give at most one rule:

    - `cutoff`: pairs no farther apart than this share of the largest distance. Edges grow as p².
    - `radius_km`: pairs no farther apart than this.
    - `neighbors`: each location is acted on by exactly this many nearest others, the earlier in the data
      winning a tie. This graph need not be symmetric.
    - `mask`: a dense or sparse p x p boolean array, row = target location, column = source location.

    `weights` penalises an edge by its length over the largest distance ("distance"), or by how little the
    neighbourhoods of its two ends overlap ("jaccard").

    >>> graph = spatial_graph({"lat": [60, 60, 66], "lon": [0, 10, 0]}, radius_km=600)
    >>> graph
    <SpatialGraph: 3 locations, 5 edges, within 600 km, distance weights>
    >>> graph.adjacency.toarray().astype(int)
    array([[1, 1, 0],
           [1, 1, 0],
           [0, 0, 1]])
    """
    if weights not in WEIGHTS:
        raise unknown("weights", weights, WEIGHTS)
    require_between("cutoff", cutoff, 1, "a share of the largest distance from 0 to 1, or use radius_km=")
    rules = {
        "cutoff": None if cutoff == DEFAULT_CUTOFF else cutoff,
        "radius_km": radius_km,
        "neighbors": neighbors,
        "mask": mask,
    }
    given = [name for name, value in rules.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"A graph follows one rule, and {' and '.join(given)} were given. Keep one.")

    lat, lon = location_positions(data)
    points, largest = unit_vectors(lat, lon), largest_distance_km(lat, lon)
    if mask is not None:
        adjacency, rule = neighborhoods.from_mask(mask, len(lat)), "from a mask"
    elif neighbors is not None:
        require_whole("neighbors", neighbors, 0)
        count = min(neighbors, len(lat) - 1)
        if count < neighbors:
            warn(f"neighbors={neighbors}, but each location has only {count} others; all of them are used.")
        adjacency, rule = neighborhoods.nearest(points, count), f"the {count} nearest to each location"
    elif radius_km is not None:
        require_between("radius_km", radius_km, np.inf, "a distance in km, 0 or more")
        adjacency, rule = neighborhoods.within(points, radius_km), f"within {radius_km:g} km"
    else:
        adjacency = neighborhoods.within(points, cutoff * largest)
        rule = f"within {cutoff:g} of the largest distance ({cutoff * largest:.0f} km)"

    degree, sources = np.diff(adjacency.indptr), adjacency.indices.astype(np.int64)
    distance = haversine_km(np.repeat(lat, degree), np.repeat(lon, degree), lat[sources], lon[sources])
    if weights == "jaccard":
        dissimilarity = 1 - neighborhoods.jaccard_index(adjacency)
    else:
        # The floor of a millimetre keeps rounding between coincident locations from counting as distance.
        dissimilarity = np.minimum(distance / max(largest, 1e-6), 1.0)
    return SpatialGraph(
        lat=lat,
        lon=lon,
        indptr=adjacency.indptr.astype(np.int64),
        indices=sources,
        distance_km=distance,
        dissimilarity=dissimilarity,
        max_distance_km=largest,
        weights=weights,
        rule=rule,
    )
