"""The rows and columns of cells that locations stand for, where they lie on a grid."""

from dataclasses import dataclass

import numpy as np

from climvar.core.geodesy import SAME_DEGREES, wrap_longitude

# Fewer locations than this can line up by chance.
_MIN_CELLS = 9
# The share of locations that must touch others both ways. A scattered sample of a grid's cells falls short.
_MIN_JOINED = 0.7
# How far from even, in cells, the spacing may be. Gaussian latitudes are within it.
_UNEVEN = 0.05
_MAX_CELLS_PER_LOCATION = 100


@dataclass(frozen=True, eq=False)
class Lattice:
    """Cells between ascending `lat_edges` and `lon_edges`, and the `row` and `column` of each location.

    Across the date line, `lon_edges` runs on past 180.
    """

    lat_edges: np.ndarray
    lon_edges: np.ndarray
    row: np.ndarray
    column: np.ndarray

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values (p, ...) as (rows, columns, ...), with 0 in the cells that have no location."""
        shape = (len(self.lat_edges) - 1, len(self.lon_edges) - 1, *values.shape[1:])
        cells = np.zeros(shape, values.dtype)
        cells[self.row, self.column] = values
        return cells


def lattice_of(
    lat: np.ndarray, lon: np.ndarray, axes: tuple[np.ndarray, np.ndarray] | None = None
) -> Lattice | None:
    """The cells of locations on a grid with these (lat, lon) `axes`, or that plainly lie on a regular one; else None.

    >>> lat, lon = np.meshgrid([20.0, 10.0, 0.0], [170.0, -180.0, -170.0])
    >>> lattice_of(lat.ravel(), lon.ravel()).lon_edges
    array([165., 175., 185., 195.])
    """
    grid_lat, grid_lon = axes or (lat, lon)
    west = _western_meridian(grid_lon)
    parallels, meridians = _distinct(grid_lat), _distinct(_east_of(west, grid_lon))
    if min(len(parallels), len(meridians)) < 2:
        return None
    limit = _MAX_CELLS_PER_LOCATION * len(lat)
    even_lat, even_lon = _evenly_spaced(parallels, limit), _evenly_spaced(meridians, limit)
    if axes is None and (even_lat is None or even_lon is None or len(even_lat) * len(even_lon) > limit):
        return None
    lat_edges = _edges(parallels if even_lat is None else even_lat).clip(-90, 90)
    lon_edges = _edges(meridians if even_lon is None else even_lon)
    row, column = np.searchsorted(lat_edges[1:-1], lat), np.searchsorted(lon_edges[1:-1], _east_of(west, lon))
    lattice = Lattice(lat_edges, lon_edges, row, column)
    return lattice if axes or _is_filled(lattice) else None


def _western_meridian(lon: np.ndarray) -> float:
    """The meridian just east of the widest gap."""
    meridians = np.unique(wrap_longitude(lon))
    return float(meridians[np.diff(meridians, prepend=meridians[-1] - 360).round(3).argmax()])


def _east_of(west: float, lon: np.ndarray) -> np.ndarray:
    return west - SAME_DEGREES + (np.asarray(lon, float) - west + SAME_DEGREES) % 360


def _distinct(angles: np.ndarray) -> np.ndarray:
    angles = np.unique(np.asarray(angles, float))
    return angles[np.diff(angles, prepend=-np.inf) > SAME_DEGREES]


def _evenly_spaced(centers: np.ndarray, limit: int) -> np.ndarray | None:
    """The centres with the absent ones put in; None if they are not whole steps apart."""
    gaps = np.diff(centers)
    steps = gaps / np.median(gaps[gaps < 1.5 * gaps.min()])
    if steps.sum() > limit or np.abs(steps - steps.round()).max() > _UNEVEN:
        return None
    positions = np.append(0, steps.round().cumsum())
    return np.interp(np.arange(positions[-1] + 1), positions, centers)


def _edges(centers: np.ndarray) -> np.ndarray:
    padded = np.pad(centers, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _is_filled(lattice: Lattice) -> bool:
    """Whether each location has a cell to itself, and most have a neighbour in their row and in their column."""
    taken = np.pad(lattice.spread(np.ones(len(lattice.row), bool)), 1)
    joined = taken[1:-1, 1:-1] & (taken[:-2, 1:-1] | taken[2:, 1:-1]) & (taken[1:-1, :-2] | taken[1:-1, 2:])
    return bool(taken.sum() == len(lattice.row) >= _MIN_CELLS and joined.sum() >= _MIN_JOINED * taken.sum())
