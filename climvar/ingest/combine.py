"""Line up monthly pieces by month, member and place."""

from collections.abc import Sequence
from numbers import Real

import xarray as xr

from climvar.core.errors import InputError, listing, warn
from climvar.ingest import coverage
from climvar.ingest.fields import Field, to_dataset
from climvar.ingest.joining import at_common_place, hosts_among, regridded
from climvar.ingest.merging import all_members, label_members, merge_parts, with_members
from climvar.ingest.regrid import fits_one_cell, parse_resolution


def combine(
    datasets: Sequence[tuple[str, xr.Dataset]],
    *,
    resolution: float | None = None,
    min_coverage: float = coverage.MIN_COVERAGE,
) -> xr.Dataset:
    """One Dataset from pieces, each with the label that names it in messages."""
    resolution = parse_resolution(resolution)
    if not isinstance(min_coverage, Real) or not 0 <= float(min_coverage) <= 1:
        raise InputError(f"min_coverage={min_coverage!r} is not a share. Give a number from 0 to 1.")
    parts = _in_range(
        [Field.of(label, array) for label, piece in datasets for array in piece.data_vars.values()]
    )
    if resolution is not None:
        parts = _regrid_grids(parts, resolution)
    merged = [merge_parts(group, aligned=resolution is not None) for group in _by_name(label_members(parts))]
    fields = coverage.without_empty(merged)
    # A long global series must not stretch the time axis of the fields that it joins.
    fields = coverage.well_covered(fields, coverage.span_of(hosts_among(fields) or fields), min_coverage)
    span, members = coverage.span_of(hosts_among(fields) or fields), all_members(fields)
    fields = [coverage.on_months(item, span) for item in fields]
    placed = at_common_place(fields, resolution)
    coverage.report_gaps(fields)
    return to_dataset(
        [coverage.on_months(with_members(item, members), span) for item in placed], finished=True
    )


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
        stations = [part for part in group if part.steps.size]
        if own or (stations and all(part.place.same_as(stations[0].place) for part in stations)):
            kept += own or stations
        else:
            warn(f"Dropped {group[0].name!r}: {group[0].notes.left_out}.")
    return kept


def _regrid_grids(parts: Sequence[Field], resolution: float) -> list[Field]:
    """Regrid before merging, since one variable's files may be on different grids. Points come later."""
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
