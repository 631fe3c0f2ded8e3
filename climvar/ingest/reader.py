"""One file to one monthly piece."""

from pathlib import Path
from typing import Any

import xarray as xr


def read_piece(
    path: Path,
    *,
    variables: Any = None,
    region: Any = None,
    years: Any = None,
    select: Any = None,
    sites: Any = None,
    missing: Any = None,
) -> xr.Dataset:
    """Read one file, cut to the region and years, as monthly values."""
    with Path(path).open("rb") as file:
        head = file.read(4)
    if head[:3] == b"CDF" or head == b"\x89HDF":
        data = xr.load_dataset(path, decode_timedelta=False).drop_encoding()
    else:
        from climvar.ingest.tables import read_table

        data = read_table(path, sites=sites, missing=missing)
    if variables is not None:
        data = data[[name for name in variables if name in data]]
    if years is not None:
        data = data.sel(time=slice(str(years[0]), str(years[1])))
    if "lon" in data.dims:
        data = data.assign_coords(lon=(data.lon + 180) % 360 - 180).sortby(["lat", "lon"])
    if region is not None and "lon" in data.coords:
        west, east, south, north = region
        data = data.where(
            (data.lon >= west) & (data.lon <= east) & (data.lat >= south) & (data.lat <= north), drop=True
        )
    return data.resample(time="MS").mean(keep_attrs=True)
