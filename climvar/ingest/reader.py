"""One file to one monthly piece."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, listing, warn
from climvar.core.units import is_accumulation, is_daily_accumulation, per_step
from climvar.ingest import choices
from climvar.ingest.axes import Layout, find_time, position_pair, read_layout, read_steps
from climvar.ingest.fields import Field, Notes, require_room, to_dataset
from climvar.ingest.fills import Decoder, parse_missing
from climvar.ingest.formats import Content, contents, open_stored
from climvar.ingest.joining import spread
from climvar.ingest.loading import Plan, load
from climvar.ingest.months import Averager
from climvar.ingest.options import Options
from climvar.ingest.places import Place
from climvar.ingest.ragged import on_one_axis, on_shared_stamps
from climvar.ingest.regrid import fits_one_cell, spacing
from climvar.ingest.steps import UNKNOWN, WHOLE, name_months
from climvar.ingest.tables import read_table
from climvar.ingest.windows import find_window

# A piece's attrs list what its file offers, so that a wrong name can be answered with the right ones.
OFFERED_VARIABLES, OFFERED_KEYS = "_offered_variables", "_offered_keys"
_KEPT_ATTRS = ("units", "long_name", "standard_name", "spatial_pattern", "citation")


def read_pieces(path: Path, options: Options) -> list[tuple[str, xr.Dataset]]:
    """A labelled piece for the file, or for each data file in it if it is an archive."""
    pieces = []
    with contents(path) as found:
        for content in found:
            with _opened(content, options) as stored:
                pieces.append((content.label, _read(stored, content, options)))
    return pieces


@contextmanager
def _opened(content: Content, options: Options) -> Iterator[xr.Dataset]:
    if content.kind != "text":
        with open_stored(content) as stored:
            yield stored
        return
    try:
        missing = None if options.missing is False else options.missing
        table = read_table(content.path, sites=options.sites, missing=missing)
    except InputError as error:  # name the archive, not the unpacked copy
        raise InputError(str(error).replace(str(content.path), content.label)) from error
    yield on_shared_stamps(table)


def _read(stored: xr.Dataset, content: Content, options: Options) -> xr.Dataset:
    label = content.label
    if {"gamma", "theta"} <= stored.variables.keys() and "lag" in stored.dims:
        raise InputError(f"{label} is a saved fit, not data. Open it with climvar.load or `climvar plot`.")
    offered = {OFFERED_KEYS: list(choices.selectable(stored))}
    stored = choices.apply_select(stored, options.select, label)
    names = choices.numeric_names(stored)
    usual = names if content.kind == "text" else choices.climate_names(stored, names)
    offered[OFFERED_VARIABLES] = usual
    names = usual if options.variables is None else [name for name in options.variables if name in names]
    if options.variables is not None and not names:
        return xr.Dataset(attrs=offered)
    stored, time_name = _with_time_axis(stored, names, options, label)
    time = stored.variables[time_name].dims[0]
    timeless = [
        name for name in names if name not in stored.variables or time not in stored.variables[name].dims
    ]
    if len(timeless) == len(names) or (timeless and options.variables is not None):
        which = (
            f"{listing(timeless)} in {label} does not vary" if timeless else f"No variable in {label} varies"
        )
        raise InputError(f"{which} in time. Leave it out: climvar needs monthly, daily or hourly series.")
    if timeless:
        warn(f"Left out of {label}, having no time axis: {listing(timeless)}.")
    steps = read_steps(stored, time_name, label)
    layouts: dict[Any, Layout] = {}
    fields = []
    for name in (name for name in names if name not in timeless):
        pair = position_pair(stored, name)
        if pair not in layouts:
            layouts[pair] = read_layout(stored, pair, time, label)
        fields.append(_read_field(stored, name, layouts[pair], time, steps, options, label))
    return _as_piece(fields, label).assign_attrs(offered)


def _with_time_axis(
    stored: xr.Dataset, names: list[str], options: Options, label: str
) -> tuple[xr.Dataset, str]:
    """The file with a one-dimensional time variable, and that variable's name."""
    name = find_time(stored)
    if name is None:
        raise InputError(
            f"{label} has no dates: none of its variables ({listing(stored.variables)}) is a time axis. "
            "Fetch it again with its time, latitude and longitude coordinates, or leave it out."
        )
    time = stored.variables[name]
    if time.ndim:
        return on_one_axis(stored, name, parse_missing(options.missing), label), name
    with_step = {
        other: stored.variables[other].set_dims(("_step", *stored[other].dims)) for other in (name, *names)
    }
    return stored.assign(with_step), name


def _read_field(
    stored: xr.Dataset,
    name: str,
    layout: Layout,
    time: Hashable,
    steps: np.ndarray,
    options: Options,
    label: str,
) -> Field:
    variable, place = stored.variables[name], layout.place
    member = choices.member_dimension(stored)
    member = member if variable.sizes.get(member, 1) > 1 else None
    known = (time, member, "expver", *layout.index)
    extra = [dim for dim, size in variable.sizes.items() if size != 1 and dim not in known]
    if extra:
        raise choices.unchosen(stored, name, extra, label)
    # A grid no larger than one cell waits for `combine`, which knows what it is to join.
    regrid = (
        options.resolution is not None
        and place.kind == "grid"
        and not fits_one_cell(place, options.resolution)
    )
    window = find_window(layout, options.region, options.resolution if regrid else None)
    first, last = options.years or (-np.inf, np.inf)
    rows = np.flatnonzero((steps["month"] // 12 + 1970 >= first) & (steps["month"] // 12 + 1970 <= last))
    left_out = None
    if not rows.size:
        left_out = (
            f"{label} has nothing in the years {first} to {last}: it covers {name_months(steps['month'])}"
        )
    elif window is None:
        left_out = f"{label} has no cell centre or site in {options.region}: it has {place}"
        if place.size == 1:  # one station, such as Mauna Loa, may still serve as a series for the region
            window = find_window(layout, None, None)
    step_days = float(np.median(steps["length"]))
    notes = Notes(
        left_out=left_out,
        has_place=place.located,
        member=choices.member_label(stored),
        is_accumulation=step_days != WHOLE and is_accumulation(name, variable.attrs),
        step_days=step_days,
        is_mesh=place.kind == "points" and len(layout.index) > 1,
        regridded_from=spacing(place) if regrid else None,
    )
    attrs = _attrs(stored, name, step_days)
    if window is None or not rows.size:
        return Field(name, label, steps[:0], np.empty((0, 1)), Place("series"), None, attrs, notes)
    members = None if member is None else choices.options(stored, member)
    count = (
        len(np.unique(steps["month"][rows])) * window.place.size * (1 if members is None else len(members))
    )
    require_room(count, Decoder(variable.attrs, variable.dtype).dtype, f"{name!r} in {label}")
    averager = Averager(notes.is_accumulation)
    plan = Plan(label, time, steps, rows, window, member, parse_missing(options.missing))
    own_steps, values = load(stored, name, plan, averager)
    notes = replace(notes, incomplete=frozenset(averager.incomplete))
    return Field(name, label, own_steps, values, window.place, members, attrs, notes)


def _attrs(stored: xr.Dataset, name: str, step_days: float) -> dict[str, str]:
    given = stored.variables[name].attrs
    # Without a citation, `source` is the file's own remark and not an entry of the manifest.
    keys = (*_KEPT_ATTRS, "source") if "citation" in given else _KEPT_ATTRS
    attrs = {
        key: str(given[key]).strip() for key in keys if str(given.get(key, "")).strip() not in ("", "unknown")
    }
    if step_days in (WHOLE, UNKNOWN) and is_daily_accumulation(name, given, str(stored.attrs.get("history"))):
        attrs["units"] = per_step(attrs["units"], 1)
    if step_days == WHOLE and "cell_methods" in given:
        attrs["cell_methods"] = str(given["cell_methods"])
    return attrs


def _as_piece(fields: list[Field], label: str) -> xr.Dataset:
    placed = [item for item in fields if item.place.located]
    for item in placed:
        if not item.place.same_as(placed[0].place):
            raise InputError(
                f"{placed[0].name!r} and {item.name!r} in {label} are on different grids. "
                "Choose the variables of one grid with variables=."
            )
    if any(not item.steps.size for item in fields):  # a series beside a grid that is outside the region
        notes = next(item.notes for item in fields if not item.steps.size)
        fields = [replace(item, steps=item.steps[:0], values=item.values[:0], notes=notes) for item in fields]
    if placed:  # a zonal variable shares the grid's latitudes, which may have been cut
        fields = [spread(item, placed[0].place) if item.place.kind == "zonal" else item for item in fields]
    return to_dataset(fields, finished=False)
