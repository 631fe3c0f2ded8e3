"""The part of the globe that was asked for: a box or polygons."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from climvar.core.errors import InputError, warn

_SIDES = ("west", "east", "south", "north")
_ON_EDGE = 1e-5  # degrees


@dataclass(frozen=True)
class Box:
    """Eastwards from `west` to `east`, edges included."""

    west: float
    east: float
    south: float
    north: float

    @property
    def width(self) -> float:
        return self.east - self.west if self.east >= self.west else (self.east - self.west) % 360 or 360

    def contains(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        along = (lon - self.west + _ON_EDGE) % 360 <= self.width + 2 * _ON_EDGE
        return along & (lat >= self.south - _ON_EDGE) & (lat <= self.north + _ON_EDGE)

    def __str__(self) -> str:
        return (
            f"the region (west {self.west:g}, east {self.east:g}, south {self.south:g}, north {self.north:g})"
        )


@dataclass(frozen=True)
class Polygons:
    """An area in degrees, in either longitude convention."""

    shape: shapely.Geometry

    def contains(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        shapely.prepare(self.shape)
        return np.logical_or.reduce(
            [shapely.intersects_xy(self.shape, lon + turn, lat) for turn in (-360, 0, 360)]
        )

    def __str__(self) -> str:
        west, south, east, north = self.shape.bounds
        return f"the polygons (longitudes {west:g} to {east:g}, latitudes {south:g} to {north:g})"


Region = Box | Polygons


def parse_region(region: Any) -> Region | None:
    """A Region from (west, east, south, north), a mapping of those, polygons, or a file of polygons."""
    if region is None or isinstance(region, Region):
        return region
    if isinstance(region, str | os.PathLike | shapely.Geometry) or hasattr(region, "geometry"):
        return _polygons(region)
    try:
        sides = [region[side] for side in _SIDES] if isinstance(region, Mapping) else region
        box = Box(*map(float, sides))
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(
            f"The region {region!r} is not understood. Give (west, east, south, north), or polygons."
        ) from error
    if not (-90 <= box.south <= box.north <= 90 and abs(box.west) <= 360 and abs(box.east) <= 360):
        raise InputError(
            f"There is no such place as {box}. The order is (west, east, south, north), "
            "with south below north, latitudes within ±90 and longitudes within ±360."
        )
    if box.west > box.east and 180 < box.width < 360:
        warn(f"West is greater than east in {box}, so it runs {box.width:g}° eastwards. Are the two swapped?")
    return box


def _polygons(region: Any) -> Polygons:
    import geopandas  # slow to import, and seldom needed

    what = "The region"
    if isinstance(region, str | os.PathLike):
        what = f"The region file {region}"
        if not Path(region).expanduser().exists():
            raise InputError(
                f"{what} does not exist. Give a file of polygons, or (west, east, south, north)."
            )
        try:
            region = geopandas.read_file(Path(region).expanduser()).geometry
        except (RuntimeError, ValueError, OSError, AttributeError) as error:
            raise InputError(f"{what} holds no polygons. Use GeoJSON, GeoPackage or a shapefile.") from error
    shapes = geopandas.GeoSeries([region]) if isinstance(region, shapely.Geometry) else region.geometry
    if shapes.crs is not None and not shapes.crs.is_geographic:
        # A straight edge in a projection is a curve in degrees.
        shapes = shapes.segmentize(max(np.ptp(shapes.total_bounds.reshape(2, 2), axis=0).max() / 200, 1))
        shapes = shapes.to_crs(4326).explode().map(_unwrap_polygon, na_action="ignore")
    parts = shapely.get_parts(shapely.make_valid(np.array(shapes.dropna(), dtype=object)))
    shape = shapely.union_all(parts[shapely.area(parts) > 0])
    if shape.is_empty:
        raise InputError(f"{what} holds no polygons. Points and lines enclose nothing: give areas.")
    west, south, east, north = shape.bounds
    if max(-south, north) > 90.001 or max(-west, east) > 360.001:
        raise InputError(f"{what} is not in degrees of longitude and latitude. Set its CRS, or swap x and y.")
    return Polygons(shape)


def _unwrap_polygon(shape: shapely.Geometry) -> shapely.Geometry:
    """Remove the jump at 180° from a reprojected polygon. One that circles a pole is closed at the pole."""
    if not isinstance(shape, shapely.Polygon) or shape.is_empty:
        return shape
    rings = [shapely.get_coordinates(ring) for ring in (shape.exterior, *shape.interiors)]
    areas = []
    for ring in rings:
        ring[:, 0] = np.unwrap(ring[:, 0], period=360)
        if abs(ring[-1, 0] - ring[0, 0]) > 180:
            pole = np.copysign(90, ring[:, 1].mean())
            ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])
        areas.append(shapely.make_valid(shapely.Polygon(ring)))
    holes = [
        shapely.transform(hole, lambda xy, x=turn: xy + np.array([x, 0]))
        for hole in areas[1:]
        for turn in (-360, 0, 360)
    ]
    return areas[0].difference(shapely.union_all(holes))
