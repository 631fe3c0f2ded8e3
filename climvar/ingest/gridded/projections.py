"""Latitudes and longitudes for a grid that has only x, y and a map projection."""

import re
from collections.abc import Hashable

import numpy as np
import pyproj
import xarray as xr

from climvar.core.errors import InputError, warn
from climvar.core.units import angle_unit, same_units
from climvar.ingest.gridded.axes import attribute_text, position_pair
from climvar.ingest.gridded.fill_values import decoded

_DEFINITIONS = ("crs_wkt", "spatial_ref", "grid_mapping_name")
_OTHER_DEFINITIONS = (
    "epsg_code",
    "epsg",
    "proj4",
    "proj4text",
    "proj4_string",
    "proj4string",
    "proj4_params",
)
_AXES = {
    "x": re.compile(r"projection_x_\w+|grid_longitude|x|xc|xgrid|rlon|easting"),
    "y": re.compile(r"projection_y_\w+|grid_latitude|y|yc|ygrid|rlat|northing"),
}
_METRES = {"m": 1.0, "km": 1000.0, "100 km": 1e5, "ft": 0.3048}


def with_positions(stored: xr.Dataset, name: str, label: str) -> xr.Dataset:
    """The file with true positions for a variable, if it has none but has a grid mapping."""
    variable = stored.variables[name]
    x, y = (_axis(stored, variable, axis) for axis in "xy")
    mapping = _grid_mapping(stored, variable)
    if x is None or y is None or mapping is None or None not in position_pair(stored, name):
        return stored
    east, north = stored.variables[x], stored.variables[y]
    try:
        crs, scale = _crs_and_scale(dict(mapping.attrs), east, label)
        to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except (pyproj.exceptions.ProjError, KeyError, ValueError) as error:
        raise InputError(
            f"The map projection of {name!r} in {label} cannot be used ({error}). "
            "Complete its grid mapping, or add true `lat` and `lon` coordinates in degrees."
        ) from error
    sizes = {**north.sizes, **east.sizes}
    plane = [
        xr.Variable(v.dims, decoded(v).astype(float) * scale).set_dims(sizes).values for v in (east, north)
    ]
    lon, lat = (np.where(np.isfinite(degrees), degrees, np.nan) for degrees in to_degrees.transform(*plane))
    return stored.assign_coords(
        {
            f"latitude of {y}": (tuple(sizes), lat, {"standard_name": "latitude"}),
            f"longitude of {x}": (tuple(sizes), lon, {"standard_name": "longitude"}),
        }
    )


def _axis(stored: xr.Dataset, variable: xr.Variable, axis: str) -> Hashable | None:
    for name, other in stored.variables.items():
        words = (str(name).lower(), attribute_text(other, "standard_name"), attribute_text(other, "axis"))
        if other.ndim and set(other.dims) < set(variable.dims) and any(map(_AXES[axis].fullmatch, words)):
            return name
    return None


def _grid_mapping(stored: xr.Dataset, variable: xr.Variable) -> xr.Variable | None:
    """The one that the variable names, or else the only one in the file."""
    named = str(variable.attrs.get("grid_mapping", "")).split(":")[0].strip()
    if named in stored.variables:
        return stored.variables[named]
    found = [other for other in stored.variables.values() if other.attrs.keys() & set(_DEFINITIONS)]
    return found[0] if len(found) == 1 else None


def _crs_and_scale(attrs: dict, x: xr.Variable, label: str) -> tuple[pyproj.CRS, float]:
    """The projection, and the factor from the file's x and y to its units."""
    units = str(x.attrs.get("units", ""))
    metres = next((size for unit, size in _METRES.items() if same_units(units, unit)), None)
    other = next((attrs[key] for key in _OTHER_DEFINITIONS if key in attrs), None)
    if other is not None and not attrs.keys() & {"crs_wkt", "spatial_ref"}:
        crs = pyproj.CRS.from_user_input(other)
    else:
        # CF gives the false origin in the units of x and y; pyproj takes it in metres.
        origin = {
            key: attrs[key] * (metres or 1) for key in ("false_easting", "false_northing") if key in attrs
        }
        crs = pyproj.CRS.from_cf(attrs | origin)
    if not crs.is_projected:
        return crs, 1.0
    if angle_unit(units) == "radian":  # a geostationary satellite's scanning angles
        return crs, float(attrs["perspective_point_height"])
    if metres is not None:
        return crs, metres / crs.axis_info[0].unit_conversion_factor
    if units:
        raise ValueError(f"x is in {units!r}, not in m or km")
    if not attrs.keys() & {"crs_wkt", "spatial_ref"}:
        warn(
            f"The x and y of {label} have no units, and were taken for metres. If they are km, say so in `units`."
        )
    return crs, 1.0
