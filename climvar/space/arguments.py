"""Checks on the numbers and positions that callers pass."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from climvar.errors import InputError
from climvar.space.geodesy import check_positions


def require_whole(name: str, value: object, least: int) -> None:
    """Raise unless `value` is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name}={value!r} cannot be used. Give a whole number, {least} or more.")


def require_between(name: str, value: object, most: float, meaning: str) -> None:
    """Raise unless `value` is a number from 0 to `most`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most:
        raise InputError(f"{name}={value!r} cannot be used. Give {meaning}.")


def location_positions(data: Any) -> tuple[np.ndarray, np.ndarray]:
    """The checked (lat, lon), each (p,), of anything that has them along its locations."""
    try:
        lat, lon = data["lat"], data["lon"]
    except (KeyError, TypeError, IndexError):
        raise InputError(
            "The data has no lat and lon. Read it with open_data, or add both as coordinates along location."
        ) from None
    if getattr(lat, "dims", None) != getattr(lon, "dims", None) or np.ndim(lat) > 1:
        raise InputError(
            "The data is a grid, and a list of locations is needed. "
            "Use sample_locations(data) for all its cells, or sample_locations(data, 25) for some."
        )
    try:
        lat, lon = np.array(lat, dtype=float, ndmin=1), np.array(lon, dtype=float, ndmin=1)
    except ValueError:
        raise InputError("lat and lon are not numbers. Give them in decimal degrees.") from None
    if lat.shape != lon.shape or not lat.size:
        raise InputError(f"The data has {lat.size} lat and {lon.size} lon. Give one of each per location.")
    check_positions(lat, lon)
    return lat, lon
