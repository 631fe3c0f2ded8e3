"""Latitudes and longitudes as every layer needs them: wrapped, as vectors, matched, and in words."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from climvar.errors import InputError

SAME_DEGREES = 1e-3  # about 100 m: rounding, not a shift


def wrap_longitude(lon: ArrayLike) -> np.ndarray:
    """The same meridians, in [-180, 180). Values already there come back bit for bit."""
    lon = np.asarray(lon, dtype=float)
    return lon - 360 * np.floor((lon + 180) / 360)


def unit_vectors(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Positions as points (..., 3) on the unit sphere, where nearer by chord is nearer by arc."""
    phi, lam = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def match_locations(
    wanted: tuple[np.ndarray, np.ndarray], offered: tuple[np.ndarray, np.ndarray], owner: str, remedy: str
) -> np.ndarray:
    """The position among the `offered` (lat, lon) of each `wanted` one."""
    # The second remainder is for tiny negative numbers, which the first rounds up to 360.
    points, candidates = (np.column_stack(pair).astype(float) % 360 % 360 for pair in (wanted, offered))
    if (
        points.shape == candidates.shape
        and np.abs(wrap_longitude(points - candidates)).max() < SAME_DEGREES / 10
    ):
        return np.arange(len(points))
    apart, found = (nearest_two.T for nearest_two in KDTree(candidates, boxsize=360).query(points, k=2))
    if apart[0].max() > SAME_DEGREES:
        lat, lon = (angle[apart[0].argmax()] for angle in wanted)
        raise InputError(f"{owner} has no location at lat {lat:g}, lon {lon:g}. {remedy}")
    if (apart[0] == apart[1]).any() or len(np.unique(found[0])) < len(points):
        raise InputError(
            f"{owner} cannot be matched by position, since some locations coincide. "
            "Give it the very same locations, in the same order."
        )
    return found[0]


def degrees(angle: float, sides: str) -> str:
    """An angle with its hemisphere, the negative one first in `sides`.

    >>> degrees(-100, "WE"), degrees(39.5, "SN"), degrees(-180, "WE")
    ('100°W', '39.5°N', '180°')
    """
    return f"{round(abs(angle), 3):g}°{'' if abs(angle) in (0, 180) else sides[int(angle > 0)]}"


def place_name(lat: float, lon: float) -> str:
    """A position for people to read.

    >>> place_name(39.504, 260)
    '39.5°N 100°W'
    """
    return f"{degrees(round(float(lat), 2), 'SN')} {degrees(round(float(wrap_longitude(lon)), 2), 'WE')}"
