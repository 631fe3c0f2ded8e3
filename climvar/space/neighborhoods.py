"""Who counts as whose neighbour. Each rule gives a sparse (target, source) matrix with a full diagonal."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from climvar.core.errors import InputError
from climvar.core.geodesy import chord
from climvar.core.memory import require_memory

# The peak while a graph is built, its distances and weights included.
BYTES_PER_EDGE = 110
# Chords that differ by less (6 micrometres on the ground) differ only by rounding.
SAME_CHORD = 1e-12
_ROWS_AT_ONCE = 2000


def within(points: np.ndarray, radius_km: float) -> sparse.csr_array:
    """Pairs of unit vectors at most `radius_km` apart."""
    tree, reach = KDTree(points), chord(radius_km) + SAME_CHORD
    # Counting from a subset keeps the refusal of a huge graph quick.
    probes = points[np.random.default_rng(0).permutation(len(points))[:_ROWS_AT_ONCE]]
    _require_room(KDTree(probes).count_neighbors(tree, reach) * len(points) / len(probes), len(points))
    first, second = tree.query_pairs(reach, output_type="ndarray").T
    return _with_diagonal(np.concatenate([first, second]), np.concatenate([second, first]), len(points))


def nearest(points: np.ndarray, count: int) -> sparse.csr_array:
    """Each point's `count` nearest others. Of those equally far, the earlier in the data wins."""
    _require_room(len(points) * (count + 1), len(points))
    tree = KDTree(points)
    reach = tree.query(points, k=[count + 1])[0][:, 0]
    candidates = tree.query_ball_point(points, reach + SAME_CHORD)
    sources = np.empty((len(points), count), dtype=np.int64)
    for target, found in enumerate(candidates):
        others = np.array(found, dtype=np.int64)
        others = others[others != target]
        if len(others) > count:
            at_limit = np.linalg.norm(points[others] - points[target], axis=1) > reach[target] - SAME_CHORD
            others = others[np.lexsort((others, at_limit))[:count]]
        sources[target] = others
    return _with_diagonal(np.repeat(np.arange(len(points)), count), sources.ravel(), len(points))


def from_mask(mask: Any, size: int) -> sparse.csr_array:
    """The user's own dense or sparse (target, source) matrix of true and false."""
    try:
        matrix = sparse.csr_array(mask) if sparse.issparse(mask) else np.asarray(mask)
    except ValueError:
        raise InputError(f"The mask's rows differ in length. Give a {size} x {size} array.") from None
    if matrix.shape != (size, size):
        raise InputError(
            f"The mask has shape {matrix.shape}, and the data has {size} locations. "
            f"Give a {size} x {size} array: row = target location, column = source location."
        )
    entries = np.asarray(matrix.data if sparse.issparse(matrix) else matrix)
    if entries.dtype != bool and not np.isin(entries, (0, 1)).all():
        raise InputError("The mask holds values other than true and false. Give a boolean array.")
    _require_room(int(np.count_nonzero(entries)) + size, size)
    targets, sources = matrix.nonzero()
    return _with_diagonal(targets, sources, size)


def jaccard_index(adjacency: sparse.csr_array) -> np.ndarray:
    """For each edge, the neighbours its two ends share, over those that either has."""
    counts = adjacency.astype(np.int32)
    transposed = counts.T.tocsr()
    shared = []
    for start in range(0, counts.shape[0], _ROWS_AT_ONCE):
        rows = counts[start : start + _ROWS_AT_ONCE]
        # Both ends have the source as a neighbour, so no edge drops out of the product.
        shared.append(sparse.csr_array((rows @ transposed).multiply(rows)).sorted_indices().data)
    both, degree = np.concatenate(shared), np.diff(adjacency.indptr)
    return both / (np.repeat(degree, degree) + degree[adjacency.indices] - both)


def _require_room(edges: float, size: int) -> None:
    require_memory(edges * BYTES_PER_EDGE, f"A graph of {size:,} locations and about {edges:,.0f} edges")


def _with_diagonal(targets: np.ndarray, sources: np.ndarray, size: int) -> sparse.csr_array:
    matrix = sparse.csr_array((np.ones(len(targets), dtype=bool), (targets, sources)), shape=(size, size))
    return (matrix + sparse.eye_array(size, dtype=bool, format="csr")).sorted_indices()
