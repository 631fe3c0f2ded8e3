"""Any file or object as undecoded Datasets."""

import tempfile
from collections.abc import Generator
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from climvar.core.errors import InputError
from climvar.ingest.formats import data_files, open_undecoded
from climvar.ingest.gridded.grib import open_grib
from climvar.ingest.gridded.stations import on_shared_stamps
from climvar.ingest.objects import Given, frame_text, open_given
from climvar.ingest.options import Options
from climvar.ingest.tables import read_table
from climvar.ingest.tables.workbooks import sheet_text


class Opened(NamedTuple):
    """A Dataset, its name in messages, and the keys of `select` that its format offers."""

    stored: xr.Dataset
    label: str
    is_table: bool = False
    choices: tuple[str, ...] = ()


def open_all(source: Path | Given, options: Options) -> Generator[Opened, None, None]:
    """Each Dataset in a source. One stays open, and may hold the NetCDF library, until the next is asked for."""
    if isinstance(source, Given):
        if isinstance(source.data, xr.Dataset | xr.DataArray):
            with open_given(source.data) as stored:
                yield Opened(stored, source.label)
        else:
            text = frame_text(source.data, source.label)
            yield Opened(_table_of_text(text, source.label, source.label, options), source.label, True)
        return
    with data_files(source) as found:
        for content in found:
            label = content.label
            if content.kind == "text":
                yield Opened(_table(content.path, label, options), label, True)
            elif content.kind == "workbook":
                text = sheet_text(content.path, options.select.get("sheet"), label)
                yield Opened(_table_of_text(text, content.path.name, label, options), label, True, ("sheet",))
            elif content.kind == "grib":
                with open_grib(content, options.select) as parts:
                    yield from (Opened(part, label) for part in parts)
            else:
                with open_undecoded(content, options.select.get("group")) as stored:
                    yield Opened(stored, label, choices=() if "group" in stored.dims else ("group",))


def _table(path: Path, label: str, options: Options) -> xr.Dataset:
    try:
        table = read_table(
            path, sites=options.sites, missing=None if options.missing is False else options.missing
        )
    except InputError as error:  # name what the user gave, not a temporary copy
        raise InputError(str(error).replace(str(path), label)) from error
    return on_shared_stamps(table)


def _table_of_text(text: str, name: str, label: str, options: Options) -> xr.Dataset:
    with tempfile.TemporaryDirectory(prefix="climvar-") as scratch:
        (path := Path(scratch, name)).write_text(text, encoding="utf-8")
        return _table(path, label, options)
