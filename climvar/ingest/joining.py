"""Bringing different variables to the same locations."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from climvar.core.errors import InputError, listing, warn
from climvar.ingest.fields import Field, require_room
from climvar.ingest.places import Place, containing_cell, unite
from climvar.ingest.regrid import area_mean, bin_points, grid_weights, spacing


def regridded(item: Field, resolution: float, *, whole: bool = False) -> Field:
    """A located field on the grid of that resolution."""
    if item.notes.regridded_from is not None and item.place.kind == "grid":
        return item
    if item.place.kind == "grid":
        place, by_row, by_column = grid_weights(item.place, resolution, whole=whole)
        values, source = area_mean(item.values, by_row, by_column), spacing(item.place)
    else:
        place, values = bin_points(item.place, item.values, resolution, mesh=item.notes.is_mesh)
        source = 0.0
    return replace(item, place=place, values=values, notes=replace(item.notes, regridded_from=source))


def hosts_among(fields: Sequence[Field]) -> list[Field]:
    """The fields whose locations the result has. The others are spread over those locations."""
    located = [item for item in fields if item.place.located and item.notes.left_out is None]
    wide = [item for item in located if item.place.size > 1 or (item.notes.regridded_from or 0) > 0.01]
    if wide or not located:
        return wide
    return [item for item in located if item.place.as_points().same_as(located[0].place.as_points())]


def at_common_place(fields: Sequence[Field], resolution: float | None) -> list[Field]:
    """The fields, in their order, all at one place."""
    hosts = hosts_among(fields)
    if resolution is not None:
        hosts = [regridded(item, resolution) for item in hosts]
    sites = [item for item in hosts if item.place.kind == "points"]
    if hosts:
        owners = sites or hosts
        place, slots = unite([(item.label, item.place) for item in owners], aligned=resolution is not None)
        placed = {item.name: _moved(item, place, slot) for item, slot in zip(owners, slots, strict=True)}
        placed |= {item.name: _at_sites(item, place) for item in hosts if item.name not in placed}
        _require_shared_locations(hosts, [placed[item.name] for item in hosts])
    else:
        lat = next((item.place.lat for item in fields if item.place.kind == "zonal"), np.array([np.nan]))
        place, placed = Place("points", lat, np.full(len(lat), np.nan)), {}
    return [placed.get(item.name) or spread(item, place) for item in fields]


def _moved(item: Field, place: Place, slot: np.ndarray | None) -> Field:
    """A field at a place that holds its own, by the slots that `unite` gave."""
    if slot is None:
        return replace(item, place=place)
    leading = item.values.shape[:2]
    require_room(math.prod(leading) * place.size, item.values.dtype, repr(item.name))
    values = np.full((*leading, place.size), np.nan, item.values.dtype)
    values[..., slot] = item.values.reshape(*leading, -1)
    return replace(item, values=values.reshape(*leading, *place.shape), place=place)


def _at_sites(item: Field, sites: Place) -> Field:
    rows = containing_cell(item.place.lat, sites.lat, circular=False)
    columns = containing_cell(item.place.lon, sites.lon, circular=True)
    values = np.where((rows >= 0) & (columns >= 0), item.values[..., rows, columns], np.nan)
    empty = int(np.isnan(values).all(axis=(0, 1)).sum())
    if item.place.size > 1 and empty < sites.size:
        without = f" {empty} of them lie outside the grid or in empty cells." if empty else ""
        warn(
            f"{item.name!r} is gridded and other variables are not, so it was read in the cells that hold "
            f"their {sites.size} locations.{without} For a common grid instead, give a resolution."
        )
    return replace(item, values=values, place=sites)


def _require_shared_locations(before: Sequence[Field], after: Sequence[Field]) -> None:
    has_data = [~np.isnan(item.values).all(axis=(0, 1)) for item in after]
    if not np.logical_and.reduce(has_data).any():
        where = {str(item.place): item for item in reversed(before)}
        described = listing(
            (f"{item.name!r} from {item.label} ({place})" for place, item in where.items()), 4
        )
        raise InputError(
            f"No location has values of all of {listing(item.name for item in before)}: {described}. Choose "
            "variables that overlap, or give a resolution coarse enough to put them in the same cells."
        )


def spread(item: Field, place: Place) -> Field:
    """One series copied to every location, or a zonal field interpolated to each one's latitude."""
    leading = item.values.shape[:2]
    if item.place.kind == "zonal":
        values, pattern = _at_latitudes(item, place.lat), "zonal"
        values = values[..., None] if place.kind == "grid" else values
    else:
        values, pattern = item.values.reshape(*leading, *[1] * len(place.shape)), "none"
    if item.place.located:
        warn(f"{item.name!r} is known at one place only ({item.place}), so it is used for every location.")
    values = np.broadcast_to(values, (*leading, *place.shape))
    return replace(item, values=values, place=place, attrs={**item.attrs, "spatial_pattern": pattern})


def _at_latitudes(item: Field, lat: np.ndarray) -> np.ndarray:
    """Linear between bands, level within the outermost ones, NaN beyond them."""
    position = np.interp(lat, item.place.lat, np.arange(item.place.size))
    below, above = (item.values[..., rounded(position).astype(int)] for rounded in (np.floor, np.ceil))
    values = below + (above - below) * (position % 1).astype(below.dtype)
    return np.where(containing_cell(item.place.lat, lat, circular=False) >= 0, values, np.nan)
