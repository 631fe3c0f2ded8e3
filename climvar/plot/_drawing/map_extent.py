"""The part of the globe that a map shows."""

from dataclasses import dataclass

import numpy as np

from climvar.core.geodesy import wrap_longitude

_MIN_SPAN = 12.0  # degrees; less only for locations that are very close together
_MAX_ASPECT_RATIO, _MIN_ASPECT_RATIO = 2.6, 0.8


@dataclass(frozen=True)
class Extent:
    """Bounds in degrees. Across the date line, `east` runs on past 180. `pole` is ±1 for a polar view."""

    west: float
    east: float
    south: float
    north: float
    pole: int = 0

    @property
    def middle(self) -> float:
        """The central longitude."""
        return (self.west + self.east) / 2

    @property
    def stretch(self) -> float:
        """How much longer a degree of latitude is drawn than one of longitude, to keep shapes true."""
        return (
            1 / np.cos(np.radians(min(abs(self.south + self.north) / 2, 65)))
            if self.east - self.west < 200
            else 1
        )

    @property
    def aspect_ratio(self) -> float:
        """Width over height on the page."""
        return 1.0 if self.pole else (self.east - self.west) / (self.north - self.south) / self.stretch


def extent_of(lat: np.ndarray, lon: np.ndarray, *, polar: bool = True, padded: bool = True) -> Extent:
    """The tightest well-proportioned view of some positions, going round the globe the short way.

    Markers need the view `padded`; cells can fill it to its frame.

    >>> extent = extent_of(np.array([0.0, 0.0]), np.array([170.0, -170.0]))
    >>> round(extent.west), round(extent.east)
    (168, 192)
    """
    meridians = np.unique(wrap_longitude(lon))
    gaps = np.diff(meridians, append=meridians[0] + 360)
    span = 360 - gaps.max()
    west = meridians[(len(gaps) - gaps[::-1].argmax()) % len(gaps)]
    south, north = float(lat.min()), float(lat.max())
    if polar and south * north > 0:
        lowest, highest = sorted((abs(south), abs(north)))
        if lowest >= 45 and (span > 150 or highest > 87):
            outer_latitude = min(lowest - 4 * padded, 75)
            return (
                Extent(-180, 180, outer_latitude, 90, 1)
                if north > 0
                else Extent(-180, 180, -90, -outer_latitude, -1)
            )

    size = max(span, north - south)
    pad = 0.075 * size * padded
    # Show some surroundings of nearby locations, but not so much that their markers overlap.
    min_width = float(np.clip(3 * size, 0.01, _MIN_SPAN)) if size else 2 * _MIN_SPAN
    width = max(span + 2 * pad, min_width)
    tight = Extent(0, width, *_latitude_band(south, north, max(north - south + 2 * pad, 0.55 * min_width)))
    height = (tight.north - tight.south) * max(tight.aspect_ratio / _MAX_ASPECT_RATIO, 1)
    width *= max(_MIN_ASPECT_RATIO / tight.aspect_ratio, 1)
    if span > 270:
        return Extent(-180, 180, *_latitude_band(south, north, height))
    left = float(wrap_longitude(west + span / 2 - width / 2))
    return Extent(left, left + float(width), *_latitude_band(south, north, height))


def _latitude_band(south: float, north: float, height: float) -> tuple[float, float]:
    """Latitudes `height` apart about the middle of these, moved or cut to stay on the globe."""
    bottom = float(np.clip((south + north - height) / 2, -90, max(90 - height, -90)))
    return bottom, min(bottom + float(height), 90.0)
