"""Distances and arcs on a spherical Earth."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from shapely import LineString, MultiLineString

from climvar.errors import InputError
from climvar.positions import unit_vectors, wrap_longitude

EARTH_RADIUS_KM = 6371.0


def check_positions(lat: np.ndarray, lon: np.ndarray) -> None:
    """Raise unless every position is a place on Earth, in degrees."""
    if not (np.isfinite(lat).all() and np.isfinite(lon).all()):
        raise InputError("Some locations have no lat or lon. Give them a position, or leave them out.")
    if (np.abs(lat) > 90).any():
        raise InputError(
            f"Latitude {lat.flat[np.abs(lat).argmax()]:g} is outside -90 to 90. "
            "Are the lat and lon columns swapped?"
        )
    if (np.abs(lon) > 360).any():
        raise InputError(
            f"Longitude {lon.flat[np.abs(lon).argmax()]:g} is outside -360 to 360. Give lon in degrees."
        )


def haversine_km(lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike) -> np.ndarray:
    """Great-circle distance in km between positions in degrees. The arguments broadcast.

    >>> print(haversine_km(60, 0, 60, 10).round(3))
    555.445
    """
    lat1, lon1, lat2, lon2 = (np.asarray(angle, dtype=float) for angle in (lat1, lon1, lat2, lon2))
    check_positions(lat1, lon1)
    check_positions(lat2, lon2)
    half_chord_squared = np.minimum(
        np.sin(np.radians(lat2 - lat1) / 2) ** 2
        + np.cos(np.radians(lat1)) * np.cos(np.radians(lat2)) * np.sin(np.radians(lon2 - lon1) / 2) ** 2,
        1.0,
    )
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(half_chord_squared))


def positions_of(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (lat, lon) that vectors (..., 3) of any length point at."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def chord(distance_km: float) -> float:
    """The straight distance through the unit sphere that matches a distance over the ground."""
    return float(2 * np.sin(min(distance_km / EARTH_RADIUS_KM, np.pi) / 2))


def largest_distance_km(lat: np.ndarray, lon: np.ndarray) -> float:
    """The exact largest distance between any two positions, without forming all pairs."""
    # Trees are slow for far-away queries, so first keep only points that could end a longest pair.
    from_middle = haversine_km(*positions_of(unit_vectors(lat, lon).sum(axis=0)), lat, lon)
    outermost = from_middle.argmax()
    at_least = haversine_km(lat[outermost], lon[outermost], lat, lon).max()
    could_end = from_middle + from_middle[outermost] >= at_least - 1e-3
    lat, lon = lat[could_end], lon[could_end]

    # The point farthest from another is the one nearest its antipode.
    points = unit_vectors(lat, lon)
    _, farthest = KDTree(points).query(-points)
    return float(haversine_km(lat, lon, lat[farthest], lon[farthest]).max())


def arc_vectors(start: np.ndarray, end: np.ndarray, count: int) -> np.ndarray:
    """`count` evenly spaced points (..., count, 3) on the shorter arcs between unit vectors (..., 3)."""
    cosine = (start * end).sum(axis=-1, keepdims=True)
    heading = end - cosine * start
    sine = np.linalg.norm(heading, axis=-1, keepdims=True)
    # Every great circle joins antipodes, so any perpendicular heading serves.
    any_heading = np.cross(start, np.eye(3)[np.abs(start).argmin(axis=-1)])
    heading = np.where(sine > 1e-12, heading, any_heading)
    heading /= np.linalg.norm(heading, axis=-1, keepdims=True)
    angle = (np.arctan2(sine, cosine) * np.linspace(0, 1, count))[..., None]
    return np.cos(angle) * start[..., None, :] + np.sin(angle) * heading[..., None, :]


def great_circle(lat1: float, lon1: float, lat2: float, lon2: float) -> LineString | MultiLineString:
    """The shorter arc as (lon, lat) points about a degree apart, in two parts if it crosses 180°.

    >>> [part.bounds[::2] for part in great_circle(0, 170, 0, -170).geoms]
    [(170.0, 180.0), (-180.0, -170.0)]
    """
    degrees = np.degrees(haversine_km(lat1, lon1, lat2, lon2) / EARTH_RADIUS_KM)
    lat, lon = positions_of(arc_vectors(unit_vectors(lat1, lon1), unit_vectors(lat2, lon2), int(degrees) + 2))
    lat[[0, -1]], lon[[0, -1]] = (lat1, lat2), wrap_longitude([lon1, lon2])

    # A point on the date line belongs to the side of the point before it, or else after it.
    on_line = np.abs(lon) > 180 - 1e-9
    sides = np.copysign(1, lon[~on_line]) if not on_line.all() else np.ones(1)
    lon[on_line] = 180 * sides[np.maximum(np.cumsum(~on_line) - 1, 0)][on_line]

    points = np.column_stack([lon, lat])
    jumps = np.flatnonzero(np.abs(np.diff(lon)) > 180 + 1e-9)
    if not jumps.size:
        return LineString(points)
    last = jumps[0]
    side = 180 * np.sign(lon[last])
    share = (side - lon[last]) / (lon[last + 1] + 2 * side - lon[last])
    crossing = lat[last] + share * (lat[last + 1] - lat[last])
    return MultiLineString(
        [[*points[: last + 1], (side, crossing)], [(-side, crossing), *points[last + 1 :]]]
    )
