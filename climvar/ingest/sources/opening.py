"""The files of all requests to one monthly Dataset."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from climvar.core import progress
from climvar.core.errors import InputError, listing, unknown
from climvar.ingest import choices
from climvar.ingest.combine import combine
from climvar.ingest.coverage import MIN_COVERAGE
from climvar.ingest.formats import contents, open_stored
from climvar.ingest.opening import require_offered, warn_if_short
from climvar.ingest.options import Options, parse_options
from climvar.ingest.reader import read_pieces
from climvar.ingest.sources.addresses import file_name
from climvar.ingest.sources.manifest import Entry, find_entry
from climvar.ingest.sources.request import Request, wanted_variables

Pieces = list[tuple[str, xr.Dataset]]

_COORDINATES = ("time", "lat", "lon", "location", "member", "zone")


def open_requests(
    requests: Sequence[Request],
    files: Sequence[Sequence[Path]],
    *,
    region: Any = None,
    years: tuple[int, int] | None = None,
    resolution: float | None = None,
    min_coverage: float = MIN_COVERAGE,
) -> xr.Dataset:
    """As `open_data`, but each request has its own variables and options. `files[i]` is what `fetch`
    gave for `requests[i]`. Variables from the manifest carry its `source` and `citation`.

    >>> from climvar.ingest.sources import fetch
    >>> request = Request("nasa_langley", variables=["ozone"], rename={"ozone": "o3"})
    >>> open_requests([request], [fetch(request, None)]).o3.attrs["source"]
    'NASA Langley satellite fields over tropical America'
    """
    pieces: Pieces = []
    order: list[str] = []
    with progress.task("Reading files", sum(map(len, files))) as advance:
        for request, paths in zip(requests, files, strict=True):
            options = parse_options(
                request.variables, region, years, resolution, request.select, request.sites, request.missing
            )
            own = _read_request(request, paths, options, advance)
            names = list(options.variables or dict.fromkeys(str(name) for _, piece in own for name in piece))
            new_names = _new_names(names, request.rename or {})
            pieces += [(label, _renamed(piece, new_names)) for label, piece in own]
            order += new_names.values()
    data = combine(pieces, resolution=resolution, min_coverage=min_coverage)
    if years is not None:
        warn_if_short(data, years)
    return data[[name for name in dict.fromkeys(order) if name in data]]


def _read_request(
    request: Request, paths: Sequence[Path], options: Options, advance: progress.Advance
) -> Pieces:
    entry = find_entry(request.source, request.version) if request.source else None
    pieces: Pieces = []
    for path in paths:
        pieces += _read_source(request, entry, path, options) if entry else read_pieces(path, options)
        advance(1)
    found = [piece for _, piece in pieces]
    if entry:
        held = {name for piece in found for name in piece.data_vars}
        lacking = [name for name in wanted_variables(request, entry) if name not in held]
        if lacking and (request.variables or not held):
            raise InputError(
                f"The files given for {request.source} ({listing((path.name for path in paths), 3)}) do not "
                f"hold {listing(lacking)}. Add those files to `path`, or change `variables`."
            )
    require_offered(found, options.variables, options.select)
    return pieces


def _read_source(request: Request, entry: Entry, path: Path, options: Options) -> Pieces:
    """One file of a source, under the manifest's names and with its description."""
    names, doubtful = _names_in(path, request, entry)
    select = entry.select | _first_values(path, entry.first_of) | dict(options.select)
    pieces = []
    for label, piece in read_pieces(path, replace(options, variables=(*names, *doubtful), select=select)):
        for name in doubtful.keys() & piece.data_vars.keys():
            raise InputError(
                f"{label} holds {name!r}, which could be {request.source}'s {' or '.join(doubtful[name])}. "
                "Give the file the provider's name, or list just one of these under `variables`."
            )
        piece = _renamed(piece, names)
        pieces.append((label, piece.assign({name: _described(piece[name], entry) for name in piece})))
    return pieces


def _names_in(path: Path, request: Request, entry: Entry) -> tuple[dict[str, str], dict[str, list[str]]]:
    """From names in the file to the wanted variables; and the names that could be several of them.

    NCEP has `air` at two heights, which only the file's name tells apart.
    """
    wanted = wanted_variables(request, entry)
    names, doubtful = {}, {}
    for inner in dict.fromkeys(map(entry.name_in_file, wanted)):
        alike = [name for name in entry.variables if entry.name_in_file(name) == inner]
        if len(alike) > 1:
            stems = {name: Path(file_name(str(request.source), entry, name)).stem for name in alike}
            alike = [name for name in alike if path.name.startswith(stems[name])] or alike
        candidates = [name for name in alike if name in wanted]
        if len(candidates) > 1:
            doubtful[inner] = candidates
        elif candidates:
            names[inner] = candidates[0]
    return names, doubtful


def _first_values(path: Path, dimensions: Sequence[str]) -> dict[str, Any]:
    """The first value along each dimension, however the file numbers it."""
    if not dimensions:
        return {}
    with contents(path) as found:
        if found[0].kind == "text":
            return {}
        with open_stored(found[0]) as stored:
            return {name: choices.options(stored, name)[0] for name in dimensions if name in stored.dims}


def _described(variable: xr.DataArray, entry: Entry) -> xr.DataArray:
    """The file's own units win, since providers change them."""
    listed = entry.variables[str(variable.name)].model_dump(include={"units", "long_name"}, exclude_none=True)
    if entry.fallback and variable.attrs.get("spatial_pattern") == "none":
        entry = find_entry(entry.fallback)
    credit = {"source": entry.title, "citation": entry.citation or entry.title}
    own_units = {"units": variable.attrs["units"]} if "units" in variable.attrs else {}
    return variable.assign_attrs(listed | own_units | credit)


def _new_names(names: Sequence[str], rename: Mapping[str, str]) -> dict[str, str]:
    for old, new in rename.items():
        if old not in names:
            raise unknown("variable to rename", old, names)
        if new in _COORDINATES:
            raise InputError(
                f"Cannot rename {old!r} to {new!r}, which names a coordinate. Choose another name."
            )
    new_names = {name: rename.get(name, name) for name in names}
    for new in new_names.values():
        if len(sharing := [repr(old) for old in names if new_names[old] == new]) > 1:
            raise InputError(
                f"`rename` would call both {' and '.join(sharing)} {new!r}. Choose another name."
            )
    return new_names


def _renamed(piece: xr.Dataset, names: Mapping[str, str]) -> xr.Dataset:
    return piece.rename_vars({old: new for old, new in names.items() if old in piece and old != new})
