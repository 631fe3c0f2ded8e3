"""A file's spatial axes: its latitudes and longitudes, and the grid or points that they form."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, warn
from climvar.core.units import angle_unit, compass_point
from climvar.ingest.gridded.fill_values import decoded
from climvar.ingest.places import Place, distinct_labels, wrap_longitudes

_NAMES = {
    "latitude": re.compile(r"(nav_|station_|geo|[cxtu])?lat(itude)?s?(_?\d+|_rho|cell)?"),
    "longitude": re.compile(r"(nav_|station_|geo|[cxtu])?long?(itude)?s?(_?\d+|_rho|cell)?"),
}
_POINTS = {"latitude": "n", "longitude": "e"}
_BOUNDS = re.compile(r"(^|_)(bnds|bounds|vertices)($|_)")
_SITE_NAMES = re.compile(r"(station|site|stn|location)s?(_?(name|id))?|name")


def attribute_text(variable: xr.Variable, attribute: str) -> str:
    """An attribute in lower case; empty if it is absent."""
    return str(variable.attrs.get(attribute, "")).strip().lower()


def labels_of(variable: xr.Variable) -> np.ndarray:
    """A coordinate's values, with bytes as text."""
    if variable.dtype.kind not in "OSUT":
        return variable.values
    words = [
        word.decode(errors="replace") if isinstance(word, bytes) else str(word) for word in np.ravel(variable)
    ]
    return np.array([word.strip() for word in words])


def bounds_names(stored: xr.Dataset) -> set[Hashable]:
    """The variables that hold other variables' cell edges."""
    named = {v.attrs.get(key) for v in stored.variables.values() for key in ("bounds", "climatology")}
    return {
        name
        for name, variable in stored.variables.items()
        if name in named or (_BOUNDS.search(str(name).lower()) and {2, 4} & set(variable.shape))
    }


def position_names(stored: xr.Dataset, axis: str) -> list[Hashable]:
    """The variables that hold true latitudes, or longitudes: not rotated or projected ones."""
    bounds = bounds_names(stored)
    found = []
    for name, variable in stored.variables.items():
        standard, units = attribute_text(variable, "standard_name"), attribute_text(variable, "units")
        other = standard.startswith(("grid_", "projection_")) or "rotated" in attribute_text(
            variable, "long_name"
        )
        by_name = _NAMES[axis].fullmatch(str(name).lower()) or attribute_text(variable, "long_name") == axis
        matches = (
            standard == axis
            or compass_point(units) == _POINTS[axis]
            or (by_name and units not in ("m", "km"))
        )
        if matches and not other and name not in bounds and variable.dtype.kind in "fiu":
            found.append(name)
    return found


@dataclass(frozen=True)
class SpatialLayout:
    """A variable's spatial dimensions in its file, and the place that they stand for.

    `index` gives, for each dimension, the stored position of each of the place's rows, columns or points.
    """

    place: Place
    index: dict[Hashable, np.ndarray]


def position_pair(stored: xr.Dataset, name: str) -> tuple[Hashable | None, Hashable | None]:
    """The latitude and longitude variables that belong to a data variable."""
    variable = stored.variables[name]
    listed = str(variable.attrs.get("coordinates", "")).split()

    def rank(candidate: Hashable) -> tuple[int, ...]:
        ndim = stored.variables[candidate].ndim
        return ndim < variable.ndim, ndim, candidate in listed, candidate in stored.dims

    def best(axis: str) -> Hashable | None:
        fitting = [
            n for n in position_names(stored, axis) if set(stored.variables[n].dims) <= set(variable.dims)
        ]
        return max(fitting, key=rank, default=None)

    return best("latitude"), best("longitude")


def read_layout(
    stored: xr.Dataset, pair: tuple[Hashable | None, Hashable | None], time: Hashable, label: str
) -> SpatialLayout:
    """The layout that a latitude and a longitude variable describe; `time` is the time dimension."""
    lat, lon = (None if name is None else _degrees(stored.variables[name], time, label) for name in pair)
    if lat is None or lat.isnull().all():
        return SpatialLayout(Place("series"), {})
    if (np.abs(lat) > 90.001).any() or (lon is not None and (np.abs(lon) > 720).any()):
        raise InputError(
            f"{label} has latitudes beyond ±90 or longitudes beyond ±720. "
            "Positions must be in degrees: check that latitude and longitude are not swapped."
        )
    if lon is None or lon.isnull().all() or (lon.size == 1 < lat.size and _is_zonal_mean(stored)):
        if lat.ndim != 1:
            return SpatialLayout(Place("series"), {})
        values, rows = _sorted_axis(lat.values)
        return SpatialLayout(Place("zonal", values), {lat.dims[0]: rows})
    lon = lon.copy(data=wrap_longitudes(lon.values))
    if lat.ndim == lon.ndim == 2 and set(lat.dims) == set(lon.dims):
        lat, lon = _as_axes(lat, lon)
    if lat.ndim == lon.ndim == 1 and lat.dims != lon.dims:
        (lats, rows), (lons, columns) = _sorted_axis(lat.values), _sorted_axis(lon.values)
        return SpatialLayout(Place("grid", lats, lons), {lat.dims[0]: rows, lon.dims[0]: columns})
    return _points(stored, lat, lon, label)


def _degrees(variable: xr.Variable, time: Hashable, label: str) -> xr.Variable:
    """A latitude or longitude in degrees north or east, without a time dimension."""
    values = decoded(variable)
    if angle_unit(attribute_text(variable, "units")) == "radian":
        values = np.degrees(values.astype(float))
    elif values.dtype == np.float32:  # 10.1, not 10.100000381
        values = values.astype(str).astype(float) if values.size < 10**5 else values.astype(float).round(5)
    if compass_point(attribute_text(variable, "units")) in ("w", "s") and not (values < 0).any():
        values = -values  # negative values would show that the sign is already applied
    degrees = xr.Variable(variable.dims, np.where(np.isin(values, (-999, -9999)), np.nan, values))
    if time not in degrees.dims:
        return degrees
    if (degrees.max([time]) - degrees.min([time]) > 1e-3).any():
        raise InputError(
            f"The positions in {label} change with time. climvar needs fixed places: grid the data."
        )
    return degrees.max([time])


def _is_zonal_mean(stored: xr.Dataset) -> bool:
    methods = [attribute_text(variable, "cell_methods") for variable in stored.variables.values()]
    return bool(
        re.search(r"lon(gitude)?: mean|zonmean", " ".join([*methods, str(stored.attrs.get("history"))]))
    )


def _sorted_axis(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending, and without the column that some global files repeat at 360°."""
    order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
    order = order[np.diff(values[order], prepend=-np.inf) > 1e-4]
    return values[order], order


def _as_axes(lat: xr.Variable, lon: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    """The two axes of 2-D coordinates that form a regular grid; otherwise the coordinates as they are."""
    for rows, columns in (lat.dims, lat.dims[::-1]):
        first_column, first_row = lat.isel({columns: 0}), lon.isel({rows: 0})
        strides = np.diff(first_column.values), np.diff(np.unwrap(first_row.values, period=360))
        even = all(np.allclose(stride, stride[:1], atol=1e-3) for stride in strides)
        if even and (lat == first_column).all() and (lon == first_row).all():
            return first_column, first_row
    return lat, lon


def _points(stored: xr.Dataset, lat: xr.Variable, lon: xr.Variable, label: str) -> SpatialLayout:
    sizes = {**lat.sizes, **lon.sizes}
    lats, lons = (variable.set_dims(sizes).values.ravel() for variable in (lat, lon))
    along = {name: v for name, v in stored.variables.items() if v.dims == tuple(sizes) and len(sizes) <= 1}
    zone = labels_of(along["zone"]) if "zone" in along else None
    place = Place("points", lats, lons, _site_labels(along, tuple(sizes), lats.size), zone)
    located = np.flatnonzero(np.isfinite(lats) & np.isfinite(lons))
    if len(located) < place.size:
        warn(
            f"Left out of {label}, having no position: {place.size - len(located)} of {place.size} locations."
        )
    stored_at = np.unravel_index(located, tuple(sizes.values())) if sizes else ()
    return SpatialLayout(place.take(located), dict(zip(sizes, stored_at, strict=True)))


def _site_labels(along: dict[Hashable, xr.Variable], dims: tuple[Hashable, ...], count: int) -> np.ndarray:
    """The stations' names or identifiers; numbers from 0 if the file has none."""

    def rank(name: Hashable) -> tuple[bool, ...]:
        is_id = attribute_text(along[name], "cf_role") == "timeseries_id"
        return (
            is_id or name in dims or bool(_SITE_NAMES.fullmatch(str(name).lower())),
            along[name].dtype.kind in "OSUT",
            is_id,
        )

    name = max(along, key=rank, default=None)
    if name is None or not rank(name)[0]:
        return np.arange(count)
    labels = np.ravel(labels_of(along[name]))
    if labels.dtype.kind in "iu" and len(np.unique(labels)) == count:
        return labels.astype(int)
    return distinct_labels([str(label) for label in labels])
