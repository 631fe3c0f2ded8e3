"""The way in: any mix of files to one monthly Dataset."""

from typing import Any

import xarray as xr

from climvar.ingest.combine import combine
from climvar.ingest.paths import Paths, expand_paths
from climvar.ingest.reader import read_piece


def open_data(paths: Paths, *, resolution: float | None = None, **options: Any) -> xr.Dataset:
    """Read NetCDF files or tables as one monthly Dataset."""
    pieces = [(path.name, read_piece(path, **options)) for path in expand_paths(paths)]
    return combine(pieces, resolution=resolution)
