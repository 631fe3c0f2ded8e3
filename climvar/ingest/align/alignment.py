"""Different variables brought to the same time steps, members and locations."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, listing, warn
from climvar.core.time_axis import MONTH, TimeStep
from climvar.ingest.align.concatenation import all_members, concatenate, label_members, with_members
from climvar.ingest.align.coverage import (
    on_steps,
    report_gaps,
    span_of,
    well_covered,
    without_empty,
    without_partial_ends,
)
from climvar.ingest.align.regrid import area_mean, bin_points, fits_one_cell, grid_spacing, grid_weights
from climvar.ingest.align.time_means import months_to_years
from climvar.ingest.align.totals_and_angles import warn_of_misleading_means
from climvar.ingest.fields import Field, fields_to_dataset, require_memory
from climvar.ingest.places import Place, containing_cell, union_of_places


def align(
    parts: Sequence[Field], resolution: float | None, min_coverage: float, step: TimeStep = MONTH
) -> xr.Dataset:
    """One Dataset from the fields of all files, on common time steps, members and locations."""
    if not isinstance(min_coverage, Real) or not 0 <= float(min_coverage) <= 1:
        raise InputError(f"min_coverage={min_coverage!r} is not a share. Give a number from 0 to 1.")
    parts = _in_range(parts)
    _require_one_calendar(parts)
    if resolution is not None:
        parts = _regrid_grids(parts, resolution)
    merged = [
        _joined(group, step, aligned=resolution is not None) for group in _by_name(label_members(parts))
    ]
    fields = without_empty(merged)
    # A long global series must not stretch the time axis of the fields that it joins.
    fields = well_covered(fields, span_of(spatial_fields(fields) or fields), min_coverage)
    spatial = spatial_fields(fields) or fields
    span, members = without_partial_ends(spatial, span_of(spatial)), all_members(fields)
    fields = [on_steps(item, span) for item in fields]
    placed = collocate(fields, resolution)
    report_gaps(fields)
    return fields_to_dataset([on_steps(with_members(item, members), span) for item in placed])


def _require_one_calendar(parts: Sequence[Field]) -> None:
    labels = {part.step.calendar: part.label for part in parts if part.step.days}
    if len(labels) > 1:
        which = listing(f"{calendar} in {label}" for calendar, label in labels.items())
        raise InputError(
            f"The files have different calendars ({which}), so their days do not match. "
            "Use step='month', or convert one with xarray's convert_calendar."
        )


def _joined(parts: Sequence[Field], step: TimeStep, *, aligned: bool) -> Field:
    """One variable at the step. Where that is a year, files that were read by month are joined first."""
    warn_of_misleading_means(parts)
    ready = [part for part in parts if part.step == step]
    if monthly := [part for part in parts if part.step != step]:
        ready.append(months_to_years(concatenate(monthly, aligned=aligned)))
    return concatenate(ready, aligned=aligned)


def _by_name(parts: Sequence[Field]) -> list[list[Field]]:
    groups: dict[str, list[Field]] = {}
    for part in parts:
        groups.setdefault(part.name, []).append(part)
    return list(groups.values())


def _in_range(parts: Sequence[Field]) -> list[Field]:
    """The parts within the region and the years. A variable's only station stays even if it is outside."""
    if not parts:
        raise InputError(
            "The files hold none of the variables asked for. `climvar inspect` lists what they have."
        )
    inside = [part for part in parts if part.notes.left_out is None]
    outside = [part for part in parts if part.notes.left_out is not None]
    if not inside or (
        not any(part.place.located for part in inside) and any(part.notes.has_place for part in outside)
    ):
        reasons = list(dict.fromkeys(part.notes.left_out for part in outside))
        others = f" (and likewise {len(reasons) - 1} more)" if len(reasons) > 1 else ""
        raise InputError(f"{reasons[0]}{others}. Choose a region and years that the data cover.")
    kept = []
    for group in _by_name(parts):
        own = [part for part in group if part.notes.left_out is None]
        stations = [part for part in group if part.intervals.size]
        if own or (stations and all(part.place.same_as(stations[0].place) for part in stations)):
            kept += own or stations
        else:
            warn(f"Dropped {group[0].name!r}: {group[0].notes.left_out}.")
    return kept


def _regrid_grids(parts: Sequence[Field], resolution: float) -> list[Field]:
    """Regrid the grids first, since one variable's files may differ in grid. Points are binned later."""
    located = [
        part for part in parts if part.place.located and (part.place.size > 1 or part.notes.regridded_from)
    ]
    whole = all(
        part.place.kind == "grid"
        and part.place.same_as(located[0].place)
        and fits_one_cell(part.place, resolution)
        for part in located
    )
    parts = [
        regridded(part, resolution, whole=whole)
        if part.place.kind == "grid" and part.place.size > 1
        else part
        for part in parts
    ]
    coarse = {
        part.name: side for part in parts if (side := part.notes.regridded_from or 0) > 1.05 * resolution
    }
    if coarse:
        warn(
            f"The grid of {listing(map(repr, coarse))} ({max(coarse.values()):.3g}°) is coarser than "
            f"resolution={resolution:g}, so neighbouring cells repeat its values. Prefer a coarser one."
        )
    return parts


def regridded(item: Field, resolution: float, *, whole: bool = False) -> Field:
    """A located field on the grid of that resolution."""
    if item.notes.regridded_from is not None and item.place.kind == "grid":
        return item
    if item.place.kind == "grid":
        place, by_row, by_column = grid_weights(item.place, resolution, whole=whole)
        values, source = area_mean(item.values, by_row, by_column), grid_spacing(item.place)
    else:
        place, values = bin_points(item.place, item.values, resolution, mesh=item.notes.is_mesh)
        source = 0.0
    return replace(item, place=place, values=values, notes=replace(item.notes, regridded_from=source))


def spatial_fields(fields: Sequence[Field]) -> list[Field]:
    """The fields that give the result its locations. The others are copied to those locations."""
    located = [item for item in fields if item.place.located and item.notes.left_out is None]
    wide = [item for item in located if item.place.size > 1 or (item.notes.regridded_from or 0) > 0.01]
    if wide or not located:
        return wide
    return [item for item in located if item.place.as_points().same_as(located[0].place.as_points())]


def collocate(fields: Sequence[Field], resolution: float | None) -> list[Field]:
    """The fields, in their order, all at the same locations. Station locations take precedence over a grid."""
    spatial = spatial_fields(fields)
    if resolution is not None:
        spatial = [regridded(item, resolution) for item in spatial]
    sites = [item for item in spatial if item.place.kind == "points"]
    if spatial:
        defining = sites or spatial
        place, slots = union_of_places(
            [(item.label, item.place) for item in defining], aligned=resolution is not None
        )
        placed = {item.name: _moved(item, place, slot) for item, slot in zip(defining, slots, strict=True)}
        placed |= {item.name: _at_sites(item, place) for item in spatial if item.name not in placed}
        _require_shared_locations(spatial, [placed[item.name] for item in spatial])
    else:
        lat = next((item.place.lat for item in fields if item.place.kind == "zonal"), np.array([np.nan]))
        place, placed = Place("points", lat, np.full(len(lat), np.nan)), {}
    return [placed.get(item.name) or broadcast_to_place(item, place) for item in fields]


def _moved(item: Field, place: Place, slot: np.ndarray | None) -> Field:
    """A field at a place that includes its own, by the slots that `union_of_places` gave."""
    if slot is None:
        return replace(item, place=place)
    leading = item.values.shape[:2]
    require_memory(math.prod(leading) * place.size, item.values.dtype, repr(item.name))
    values = np.full((*leading, place.size), np.nan, item.values.dtype)
    values[..., slot] = item.values.reshape(*leading, -1)
    return replace(item, values=values.reshape(*leading, *place.shape), place=place)


def _at_sites(item: Field, sites: Place) -> Field:
    """A gridded field, read in the cells that contain the sites."""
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


def broadcast_to_place(item: Field, place: Place) -> Field:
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
    """Linear between bands, constant within the outermost ones, NaN beyond them."""
    position = np.interp(lat, item.place.lat, np.arange(item.place.size))
    below, above = (item.values[..., rounded(position).astype(int)] for rounded in (np.floor, np.ceil))
    values = below + (above - below) * (position % 1).astype(below.dtype)
    return np.where(containing_cell(item.place.lat, lat, circular=False) >= 0, values, np.nan)
