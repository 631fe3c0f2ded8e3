"""Looking up zones in the user's own map: a DataArray of labels, or polygons."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.spatial import KDTree

from climvar.core.errors import InputError, listing, warn
from climvar.core.geodesy import EARTH_RADIUS_KM, chord, unit_vectors, wrap_longitude
from climvar.space.zones import NO_ZONE

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


def zones_from(zone_map: Any, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The zone at each position ("none" off the map), and all the zones that the map has."""
    if isinstance(zone_map, xr.DataArray):
        return _from_array(zone_map, lat, lon)
    return _from_polygons(_polygons(zone_map), lat, lon)


def half_diagonal_km(grid: xr.Dataset | xr.DataArray) -> float:
    """How far a regular grid's cells reach from their centres, at most; 0 for any other layout."""
    if "lat" not in grid.dims or "lon" not in grid.dims:
        return 0.0
    steps = [np.median(np.abs(np.diff(grid[axis]))) if grid.sizes[axis] > 1 else 0 for axis in ("lat", "lon")]
    return float(np.radians(np.linalg.norm(steps)) * EARTH_RADIUS_KM / 2)


def as_labels(values: np.ndarray) -> np.ndarray:
    """Zone labels as text, with whole numbers written plainly and "none" for missing ones."""
    labels = pd.Series(values.ravel()).convert_dtypes().astype("string").str.strip()
    return labels.fillna(NO_ZONE).replace("", NO_ZONE).to_numpy(dtype=str)


def _from_array(zone_map: xr.DataArray, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, list[str]]:
    if not {"lat", "lon"} <= set(zone_map.coords) or set(zone_map.dims) != {
        *zone_map["lat"].dims,
        *zone_map["lon"].dims,
    }:
        raise InputError(
            "zone_map needs lat and lon coordinates and no other dimension. Make it with koppen_zones."
        )
    map_lat, map_lon = (
        zone_map[axis].variable.set_dims(dict(zone_map.sizes)).values for axis in ("lat", "lon")
    )
    apart, nearest = KDTree(unit_vectors(map_lat.ravel(), map_lon.ravel())).query(unit_vectors(lat, lon))
    labels = as_labels(zone_map.values)
    on_map = apart <= chord(half_diagonal_km(zone_map) + 1)
    return np.where(on_map, labels[nearest], NO_ZONE), sorted(set(labels.tolist()))


def _polygons(zone_map: Any) -> "GeoDataFrame":
    import geopandas  # Slow to import, and seldom needed.

    if not isinstance(zone_map, geopandas.GeoDataFrame):
        try:
            zone_map = geopandas.read_file(zone_map)
        except (OSError, RuntimeError, ValueError, TypeError, AttributeError) as error:
            raise InputError(
                f"zone_map cannot be read as polygons: {error}. Give a GeoDataFrame, a file that "
                "geopandas reads (GeoPackage, GeoJSON, shapefile), or the result of koppen_zones."
            ) from None
    if (
        not isinstance(zone_map, geopandas.GeoDataFrame)
        or not (shapely.area(zone_map.geometry.values) > 0).any()
    ):
        raise InputError("zone_map holds no polygons. Give areas, not points or lines.")
    if zone_map.crs is not None:
        return zone_map.to_crs(4326)
    if (np.abs(zone_map.total_bounds) > [360, 90, 360, 90]).any():
        raise InputError("zone_map is not in degrees and names no projection. Give it one with set_crs.")
    return zone_map


def _from_polygons(
    polygons: "GeoDataFrame", lat: np.ndarray, lon: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    columns = {str(column).lower(): column for column in polygons if column != polygons.geometry.name}
    named = [columns[name] for name in ("zone", "name") if name in columns] or list(columns.values())
    if len(named) != 1 and not {"zone", "name"} & set(columns):
        raise InputError(
            f"It is unclear which column of zone_map names the zones (it has: {listing(named) or 'none'}). "
            "Call that column 'zone'."
        )
    labels = as_labels(polygons[named[0]].to_numpy())

    # Polygons may count longitude from 0 to 360, or run past the date line.
    points = shapely.points((wrap_longitude(lon) + np.array([[-360], [0], [360]])).ravel(), np.tile(lat, 3))
    polygon, point = shapely.STRtree(points).query(
        polygons.geometry.make_valid().values, predicate="intersects"
    )
    hits = pd.DataFrame({"polygon": polygon, "zone": labels[polygon]}).groupby(point % len(lat))
    if shared := int((hits["zone"].nunique() > 1).sum()):
        warn(f"{shared:,} locations lie in more than one zone of zone_map; each gets the first.")
    first = hits["polygon"].min()
    zones = np.full(len(lat), NO_ZONE, dtype=object)
    zones[first.index] = labels[first.to_numpy()]
    return zones.astype(str), sorted(set(labels.tolist()))
