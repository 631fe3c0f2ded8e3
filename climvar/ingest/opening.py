"""The way in: any mix of files to one monthly Dataset."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

from climvar.core import progress
from climvar.core.errors import unknown, warn
from climvar.ingest.combine import combine
from climvar.ingest.coverage import MIN_COVERAGE
from climvar.ingest.options import parse_options
from climvar.ingest.paths import Paths, expand_paths
from climvar.ingest.reader import OFFERED_KEYS, OFFERED_VARIABLES, read_pieces


def open_data(
    paths: Paths,
    *,
    variables: str | Sequence[str] | None = None,
    region: Any = None,
    years: Sequence[int] | int | None = None,
    resolution: float | None = None,
    select: Mapping[str, Any] | None = None,
    sites: Any = None,
    missing: Any = None,
    min_coverage: float = MIN_COVERAGE,
) -> xr.Dataset:
    """Read NetCDF files, Zarr stores or tables as one monthly Dataset.

    Daily and hourly data are averaged to months. docs/files.md has every rule.

    Parameters
    ----------
    paths
        A path, a glob or a list of them. Files are recognised by content, and may be gzipped or zipped.
    variables
        The names to keep, in this order. By default, all.
    region
        `(west, east, south, north)` in degrees, which may cross 180°; or polygons, as a GeoDataFrame
        or a file that geopandas reads. Cells count by their centres.
    years
        The first and the last year, both included.
    resolution
        Average, weighting by area, onto cells of this many degrees.
    select
        A value for each extra dimension, such as `{"plev": 50000}`.
    sites
        A file of site names and coordinates, for tables that give only the names.
    missing
        A code, or a list of codes, for missing values that the files do not declare. Usual codes
        such as -999 are recognised anyway, with a warning; `False` turns that off.
    min_coverage
        Drop a variable that has values for less than this share of the months of the fullest one.

    Returns
    -------
    `(time, lat, lon)` for a regular grid, both ascending and `lon` in [-180, 180); otherwise
    `(time, location)` with `lat` and `lon` along `location`. An ensemble has `member` in front.
    `time` is the first of every month from the first to the last. Gaps are NaN.

    Examples
    --------
    >>> from importlib.resources import files
    >>> path = files("climvar") / "data" / "nasa_langley_1995_2000.nc"
    >>> data = open_data(path, variables=["ozone"], region=(-100, -80, 10, 30), years=1997, resolution=5)
    >>> dict(data.sizes)
    {'time': 12, 'lat': 4, 'lon': 4}
    """
    options = parse_options(variables, region, years, resolution, select, sites, missing)
    files = expand_paths(paths)
    pieces: list[tuple[str, xr.Dataset]] = []
    with progress.task("Reading files", len(files)) as advance:
        for path in files:
            pieces += read_pieces(path, options)
            advance(1)
    require_offered([piece for _, piece in pieces], options.variables, options.select)
    data = combine(pieces, resolution=resolution, min_coverage=min_coverage)
    if options.years is not None:
        warn_if_short(data, options.years)
    return data[[name for name in options.variables if name in data]] if options.variables else data


def require_offered(
    pieces: Sequence[xr.Dataset], variables: Iterable[str] | None, select: Iterable[str] | None
) -> None:
    """Raise if a variable, or a key of `select`, is in none of the files."""
    read = {name for piece in pieces for name in piece.data_vars}
    for kind, attribute, names in (
        ("variable", OFFERED_VARIABLES, variables),
        ("dimension", OFFERED_KEYS, select),
    ):
        offered = dict.fromkeys(name for piece in pieces for name in piece.attrs.get(attribute, ()))
        for name in names or ():
            if name not in offered and name not in read:
                raise unknown(kind, name, offered)


def warn_if_short(data: xr.Dataset, years: tuple[int, int]) -> None:
    """Warn if the data do not reach from the first of the years to the last."""
    first, last = data["time"].values[[0, -1]].astype("M8[M]")
    if (str(first), str(last)) != (f"{years[0]:04}-01", f"{years[1]:04}-12"):
        warn(f"The years {years[0]} to {years[1]} were asked for, but the data cover only {first} to {last}.")
