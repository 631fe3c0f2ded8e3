"""One file to one `Piece`: its variables cut to the region and years, and averaged to the output's steps.

Every format is first opened as an undecoded Dataset. All that follows is the same for each of them.
"""

import re
from collections.abc import Hashable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climvar.core.errors import InputError, listing, warn
from climvar.core.time_axis import DAY, YEAR, TimeStep
from climvar.core.units import is_accumulation, is_daily_accumulation, per_step
from climvar.ingest.align.alignment import broadcast_to_place
from climvar.ingest.align.regrid import fits_one_cell, grid_spacing
from climvar.ingest.align.time_means import Averager
from climvar.ingest.align.totals_and_angles import full_circle, total_kind
from climvar.ingest.fields import Field, Notes, Piece, require_memory
from climvar.ingest.gridded.axes import SpatialLayout, attribute_text, position_pair, read_layout
from climvar.ingest.gridded.block_reader import ReadPlan, find_window, read_variable
from climvar.ingest.gridded.cf_time import duration_of, has_date_units, read_intervals
from climvar.ingest.gridded.dating import at_one_lead, find_lead, find_time, with_dates
from climvar.ingest.gridded.fill_values import Decoder, parse_fill_codes
from climvar.ingest.gridded.projections import with_positions
from climvar.ingest.gridded.stations import on_one_time_axis
from climvar.ingest.gridded.variables import (
    apply_select,
    climate_names,
    dimension_values,
    extra_dimensions_error,
    member_dimension,
    member_label,
    numeric_names,
    selectable,
    with_codes_declared,
)
from climvar.ingest.objects import Given
from climvar.ingest.opening import Opened, open_all
from climvar.ingest.options import Options
from climvar.ingest.places import Place
from climvar.ingest.time_intervals import UNKNOWN_LENGTH, WHOLE_STEP, describe_steps, whole_steps, years_of

# These periods vary in length, so mm/dekad is a total and not a rate.
_PER_PERIOD = re.compile(r"\s*(/|per )\s*(dekad|pentad)$")
_KEPT_ATTRS = ("units", "long_name", "standard_name", "spatial_pattern", "citation")


@dataclass(frozen=True)
class _OpenFile:
    """A file with its time dimension, and the intervals along it."""

    stored: xr.Dataset
    label: str
    time: Hashable
    intervals: np.ndarray
    step: TimeStep
    days: np.ndarray  # the moment that dates each interval


def read_pieces(source: Path | Given, options: Options) -> list[Piece]:
    """A piece for the file or object, or for each part if it has several, as an archive does."""
    with closing(open_all(source, options)) as parts:
        return [_read_piece(opened, options) for opened in parts]


def _read_piece(opened: Opened, options: Options) -> Piece:
    stored, label = opened.stored, opened.label
    dimensions = [*selectable(stored), *opened.choices]
    if not opened.is_table:
        stored = with_dates(with_codes_declared(stored), label)
    stored = at_one_lead(apply_select(stored, options.select, label))
    numeric = numeric_names(stored)
    offered = numeric if opened.is_table else climate_names(stored, numeric)
    names = offered if options.variables is None else [name for name in options.variables if name in numeric]
    if options.variables is not None and not names:
        return Piece([], offered, dimensions)
    stored, time_name = _with_time_axis(stored, names, options, label)
    time = stored.variables[time_name].dims[0]
    timeless = [
        name for name in names if name not in stored.variables or time not in stored.variables[name].dims
    ]
    if len(timeless) == len(names) or (timeless and options.variables is not None):
        which = (
            f"{listing(timeless)} in {label} does not vary" if timeless else f"No variable in {label} varies"
        )
        raise InputError(
            f"{which} in time along {time!r}. Leave it out: climvar needs time series on one axis."
        )
    elsewhere = [name for name in timeless if _has_other_dates(stored, name)]
    if elsewhere:
        warn(
            f"Left out of {label}, being on another time axis: {listing(elsewhere)}. Read those with variables=."
        )
    if static := [name for name in timeless if name not in elsewhere]:
        warn(f"Left out of {label}, having no time axis: {listing(static)}.")
    names = [name for name in names if name not in timeless]
    for name in names:
        stored = with_positions(stored, name, label)
    _warn_of_periods_ahead(stored, names, label)
    file = _OpenFile(stored, label, time, *read_intervals(stored, time_name, options.step, label))
    layouts: dict[Any, SpatialLayout] = {}
    fields = []
    for name in names:
        pair = position_pair(stored, name)
        if pair not in layouts:
            layouts[pair] = read_layout(stored, pair, time, label)
        fields.append(_read_field(file, name, layouts[pair], options))
    return Piece(_on_one_grid(fields, label), offered, dimensions)


def _has_other_dates(stored: xr.Dataset, name: str) -> bool:
    dims = stored.variables[name].dims if name in stored.variables else ()
    return any(has_date_units(stored[dim]) for dim in dims)


def _warn_of_periods_ahead(stored: xr.Dataset, names: list[str], label: str) -> None:
    """GRIB dates a forecast's total or mean by the end of its period, and cfgrib does not keep the beginning."""
    lead = find_lead(stored)
    duration = None if lead is None else duration_of(str(stored[lead].attrs.get("units", "")))
    if duration is None or stored[lead].max() * duration[0] <= 1:
        return
    over_periods = [
        name
        for name in names
        if stored[name].attrs.get("GRIB_stepType") in ("accum", "avg", "max", "min")
        or stored[name].attrs.get("GRIB_dataType") == "fcmean"
    ]
    if over_periods:
        warn(
            f"In {label}, {listing(over_periods)} cover a period of the forecast, perhaps all since its start, and "
            "were dated by the end of that period. A monthly mean is then a month late: check the dates."
        )


def _with_time_axis(
    stored: xr.Dataset, names: list[str], options: Options, label: str
) -> tuple[xr.Dataset, Hashable]:
    """The file with a one-dimensional time variable, and that variable's name."""
    name = find_time(stored, names)
    if name is None:
        raise InputError(
            f"{label} has no dates: none of its variables ({listing(stored.variables)}) is a time axis. "
            "Fetch it again with its time, latitude and longitude coordinates, or leave it out."
        )
    time = stored.variables[name]
    if time.ndim:
        return on_one_time_axis(stored, name, parse_fill_codes(options.missing), label), name
    with_time = {
        other: stored.variables[other].set_dims(("_time", *stored[other].dims)) for other in (name, *names)
    }
    return stored.assign(with_time), name


def _read_field(file: _OpenFile, name: str, layout: SpatialLayout, options: Options) -> Field:
    stored, label, intervals, step = file.stored, file.label, file.intervals, file.step
    variable, place = stored.variables[name], layout.place
    if intervals["length"][0] == UNKNOWN_LENGTH and re.match(
        r"annual|yearly", attribute_text(variable, "long_name")
    ):
        if options.step == YEAR:
            intervals, step = whole_steps(intervals["step"] // 12), YEAR
        else:
            warn(f"{name!r} in {label} is called annual, but was taken for one {step.name}. Use step='year'.")
    if intervals["length"][0] != WHOLE_STEP and _PER_PERIOD.search(str(variable.attrs.get("units"))):
        variable = variable.copy(deep=False)
        variable.attrs["units"] = _PER_PERIOD.sub("", variable.attrs["units"])
        stored = stored.assign({name: variable})
    member = member_dimension(stored)
    member = member if variable.sizes.get(member, 1) > 1 else None
    known = (file.time, member, "expver", *layout.index)
    extra = [dim for dim, size in variable.sizes.items() if size != 1 and dim not in known]
    if extra:
        raise extra_dimensions_error(stored, name, extra, label)
    # A grid no larger than one cell is regridded by `align`, since its target depends on the other files.
    regrid = (
        options.resolution is not None
        and place.kind == "grid"
        and not fits_one_cell(place, options.resolution)
    )
    window = find_window(layout, options.region, options.resolution if regrid else None)
    first, last = options.years or (-np.inf, np.inf)
    years = years_of(intervals["step"], step)
    rows = np.flatnonzero((years >= first) & (years <= last))
    left_out = None
    if not rows.size:
        covered = describe_steps(intervals["step"], step)
        left_out = f"{label} has nothing in the years {first} to {last}: it covers {covered}"
    elif window is None:
        left_out = f"{label} has no cell centre or site in {options.region}: it has {place}"
        if place.size == 1:  # one station, such as Mauna Loa, may still serve as a series for the region
            window = find_window(layout, None, None)
    interval_days = float(np.median(intervals["length"]))
    notes = Notes(
        left_out=left_out,
        has_place=place.located,
        member=member_label(stored),
        is_accumulation=(interval_days != WHOLE_STEP or step == DAY)
        and is_accumulation(name, variable.attrs),
        interval_days=interval_days,
        is_mesh=place.kind == "points" and len(layout.index) > 1,
        regridded_from=grid_spacing(place) if regrid else None,
        full_circle=full_circle(name, variable.attrs),
        total_kind=total_kind(name, variable.attrs, _history(stored)),
    )
    attrs = _attrs(stored, name, interval_days)
    if window is None or not rows.size:
        return Field(name, label, step, intervals[:0], np.empty((0, 1)), Place("series"), None, attrs, notes)
    members = None if member is None else dimension_values(stored, member)
    count = (
        len(np.unique(intervals["step"][rows])) * window.place.size * (1 if members is None else len(members))
    )
    require_memory(count, Decoder(variable.attrs, variable.dtype).dtype, f"{name!r} in {label}")
    averager = Averager(notes.is_accumulation, notes.full_circle)
    plan = ReadPlan(
        label, file.time, step, intervals, rows, window, member, parse_fill_codes(options.missing)
    )
    averaged, means = read_variable(stored, name, plan, averager, traced=notes.total_kind is not None)
    trace = pd.Series(means, np.sort(file.days[rows])) if len(means) else None
    notes = replace(notes, incomplete=frozenset(averager.incomplete), trace=trace)
    return Field(name, label, step, *averaged, window.place, members, attrs, notes)


def _history(stored: xr.Dataset) -> str:
    """How the file was made. The Climate Data Store marks its daily statistics only on their time axis."""
    is_daily = any("time_shift" in variable.attrs for variable in stored.variables.values())
    return f"{stored.attrs.get('history')}{' daily' if is_daily else ''}"


def _attrs(stored: xr.Dataset, name: str, interval_days: float) -> dict[str, str]:
    given = stored.variables[name].attrs
    # Without a citation, `source` is the file's own remark and not an entry of the manifest.
    keys = (*_KEPT_ATTRS, "source") if "citation" in given else _KEPT_ATTRS
    attrs = {
        key: str(given[key]).strip() for key in keys if str(given.get(key, "")).strip() not in ("", "unknown")
    }
    if interval_days in (WHOLE_STEP, UNKNOWN_LENGTH) and is_daily_accumulation(
        name, given, str(stored.attrs.get("history"))
    ):
        attrs["units"] = per_step(attrs["units"], 1)
    if interval_days == WHOLE_STEP and "cell_methods" in given:
        attrs["cell_methods"] = str(given["cell_methods"])
    return attrs


def _on_one_grid(fields: list[Field], label: str) -> list[Field]:
    """Check that a file's located fields share their place, and bring its zonal fields to that place."""
    located = [item for item in fields if item.place.located]
    for item in located:
        if not item.place.same_as(located[0].place):
            raise InputError(
                f"{located[0].name!r} and {item.name!r} in {label} are on different grids. "
                "Choose the variables of one grid with variables=."
            )
    if any(not item.intervals.size for item in fields):  # a series beside a grid that is outside the region
        notes = next(item.notes for item in fields if not item.intervals.size)
        fields = [
            replace(item, intervals=item.intervals[:0], values=item.values[:0], notes=notes)
            for item in fields
        ]
    if located:  # a zonal variable shares the grid's latitudes, which may have been cut
        fields = [
            broadcast_to_place(item, located[0].place) if item.place.kind == "zonal" else item
            for item in fields
        ]
    return fields
