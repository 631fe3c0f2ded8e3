"""Text tables to Datasets.

A file is decoded (text.py) and split (header.py, cells.py). Its layout (layouts.py, providers.py) says which
cells are dates, numbers and sites. The resulting records become a Dataset (records.py).
"""

import os
from pathlib import Path

import xarray as xr

from climvar.core.errors import InputError
from climvar.ingest.tables.cells import split_cells
from climvar.ingest.tables.layouts import read_records
from climvar.ingest.tables.numbers import Missing, as_codes
from climvar.ingest.tables.providers import declared_gaps, is_gml, read_gml, with_preamble
from climvar.ingest.tables.records import records_to_dataset
from climvar.ingest.tables.sites import SitesLike
from climvar.ingest.tables.text import read_text


def read_table(
    path: str | os.PathLike[str], *, sites: SitesLike | None = None, missing: Missing = None
) -> xr.Dataset:
    """Read a text table, at its own time steps.

    The layout is (time, lat, lon) if the rows fill a regular lattice, else (time, location); a table
    with a `member` column has that dimension first. A zonal product is (time, lat), and a series with
    no position is (time,). `sites` gives coordinates to a table that only names its sites, and
    `missing` gives the numbers or words that mark its gaps.
    """
    path = Path(path)
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty. Export or download it again.")
    if "Grid-ref=" in text[:2000] and "[Boxes=" in text[:2000]:
        raise InputError(
            f"{path} is a CRU TS 2.1 text grid, which climvar does not read. Use the NetCDF files "
            "(.dat.nc.gz) of a current CRU TS version, or `source: cru_ts` in a pipeline."
        )
    if is_gml(text):
        return read_gml(text, path, as_codes(missing))
    cells = split_cells(text, path)
    records = read_records(cells, sites, [*as_codes(missing), *declared_gaps(cells.preamble)])
    return records_to_dataset(with_preamble(records, cells.preamble))
