"""Providers' own tables.

NOAA GML's greenhouse gases (global means, stations and the marine boundary layer surface), and what
NASA's Giovanni and POWER exports declare above their header.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from climvar.core.errors import InputError, listing, warn
from climvar.ingest.tables.cells import Cells, split_cells, split_headless
from climvar.ingest.tables.dates import from_twelfths, row_times
from climvar.ingest.tables.header import find_roles, is_comment, normalize_name
from climvar.ingest.tables.numbers import Numbers
from climvar.ingest.tables.records import Records, records_to_dataset

_GASES = {
    "co2": ("carbon dioxide", "ppm"),
    "ch4": ("methane", "ppb"),
    "n2o": ("nitrous oxide", "ppb"),
    "sf6": ("sulfur hexafluoride", "ppt"),
    "co": ("carbon monoxide", "ppb"),
    "h2": ("hydrogen", "ppb"),
}
_GML_SIGNATURE = re.compile(
    r"USE OF (NOAA )?(GML|ESRL|ESRL GMD) DATA|NOAA GREENHOUSE GAS|^#\W*(number_of_)?header_lines",
    re.MULTILINE,
)
_STATED_GAS = re.compile(r"(?:contact|dataset)_parameter\s*:\s*(\w+)|(\w+) expressed as a mole fraction")
_VALUE_NAMES = ("value", "analysisvalue", "average", "smoothed", "cycle")
_OTHER_NAMES = ("averageunc", "trend", "trendunc", "deseasonalized", "interpolated", "ndays", "sdev", "unc")
# Before this month Mauna Loa's record is Scripps', which has no daily statistics.
_NOAA_AT_MAUNA_LOA = np.datetime64("1974-05")

_FILL = re.compile(
    r"(?:fill[ _]?value|missing[ _](?:value|source data|data)|no[ _]?data)[^\n:=]*[:=]"
    r'[\s,;"]*(-?\d+(?:[.,]\d+)?(?:e\+?\d+)?)',
    re.IGNORECASE,
)
_GIOVANNI_TITLE = re.compile(r'^"?Title:[\s,;"]*Time Series, Area-Averaged of ([^"\[\n]+)', re.MULTILINE)
_POINT = re.compile(
    r"\bLat(?:itude)?[\s:=]+(-?\d+(?:\.\d+)?)°? ?([NS]\b)?[\s,;#%]+Lon(?:g|gitude)?[\s:=]+"
    r"(-?\d+(?:\.\d+)?)(?![.,]?\d| \d+['\s]| ?(?:to|-) ?-?\d|° ?\d)°? ?([EW]\b)?",
    re.IGNORECASE,
)
_POWER_UNITS = {"C": "degC"}


def is_gml(text: str) -> bool:
    """Whether the comments mark a file as NOAA GML's."""
    return bool(_GML_SIGNATURE.search(_comments(text)))


def read_gml(text: str, path: Path, missing: Sequence[float | str]) -> xr.Dataset:
    """One variable named after its gas: (time,) for a mean or a station, (time, lat) for the surface."""
    comments = _comments(text)
    gas = _gas(comments, path)
    long_name, units = _GASES.get(gas, (gas, ""))
    attrs = {"long_name": long_name} | ({"units": units} if units else {})
    if steps := re.search(r"Sine of latitude steps:(.*)", comments):
        sines = np.array(re.findall(r"-?\d\.\d+", steps[1]), dtype=float)
        surface = _gml_surface(Numbers(split_headless(text, path), missing), sines)
        return surface.assign_attrs(attrs, spatial_pattern="zonal").to_dataset(name=gas)
    numbers = Numbers(_named_cells(text, comments, path), missing)
    records = _gml_series(numbers, gas)
    return records_to_dataset(replace(records, attrs={gas: attrs | {"spatial_pattern": "none"}}))


def _comments(text: str) -> str:
    return "\n".join(line.lstrip(' "') for line in text[:100_000].split("\n") if is_comment(line))


def _gas(comments: str, path: Path) -> str:
    """The gas that the comments state or describe, or that starts the file's name."""
    if stated := _STATED_GAS.search(comments):
        return (stated[1] or stated[2]).lower()
    prefix = re.split(r"[\W_]", path.name.lower())[0]
    described = [gas for gas, (name, _) in _GASES.items() if name in comments.lower()]
    mentioned = [gas for gas in _GASES if re.search(rf"\b{gas.upper()}\b", comments) and len(gas) > 2]
    for candidates in (described, [prefix] if prefix in _GASES else [], mentioned):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(f"{path} is a NOAA GML file that does not name its gas. Start its name with it: co2_...")


def _named_cells(text: str, comments: str, path: Path) -> Cells:
    """The cells with their column names, from a header row, from a comment, or else by position."""
    if any("year" in line.lower() and not is_comment(line) for line in text[:100_000].split("\n")):
        return split_cells(text, path)
    cells = split_headless(text, path)
    width = len(cells.headers)
    for line in reversed(comments.split("\n")):
        names = re.findall(r"[^\s,;\"]+", re.sub(r"^#\s*(data_fields:)?", "", line))
        if len(names) == width and "year" in map(normalize_name, names):
            return replace(cells, headers=names)
    first = [text.replace(",", ".") for text in cells.grid[0].tolist()]
    decimal = next(
        (column for column, text in enumerate(first) if re.fullmatch(r"[12]\d{3}\.\d+", text)), None
    )
    if decimal not in (0, 2, 3) or decimal + 1 == width:
        raise InputError(f"{path} is not a NOAA GML layout that climvar knows. Use a monthly file (_mm_).")
    names = [*["year", "month", "day"][:decimal], "decimal", "average"]
    statistics = ["deseasonalized", "ndays", "sdev", "unc"] if "st.dev" in comments else []
    return replace(cells, headers=[*names, *statistics, *[""] * width][:width])


def _gml_series(numbers: Numbers, gas: str) -> Records:
    """The mole fractions of a global mean or of one station."""
    cells = numbers.cells
    keys = [normalize_name(header).removeprefix("sample") for header in cells.headers]
    roles = find_roles(keys)
    column = next((keys.index(name) for name in _VALUE_NAMES if name in keys), None)
    if column is None or not roles.keys() & {"month", "time"}:
        raise InputError(
            f"{cells.path} has no monthly mole fractions (its columns are {listing(cells.headers)}). "
            "climvar needs monthly or finer data: use NOAA's file with _mm_ or _month in its name."
        )
    if "site" in roles and len(codes := set(cells.grid[:, roles["site"][0]].tolist())) > 1:
        raise InputError(f"{cells.path} mixes the sites {listing(sorted(codes))}. Give one site a file.")
    if keys[column] == "average":
        with_role = {index for columns in roles.values() for index in columns}
        added = [
            i
            for i, name in enumerate(keys)
            if i not in with_role and name not in ("", "average", *_OTHER_NAMES)
        ]
        if added:
            warn(
                f"{cells.path.name}: left out {listing(cells.headers[i] for i in added)}, not NOAA's columns."
            )
    only_decimal = "month" not in roles and keys[0] == "decimal"
    times = from_twelfths(numbers.required(0)) if only_decimal else row_times(numbers, roles)
    values = numbers.values(column)
    # Isotope ratios are negative; a mole fraction never is.
    values[values < (0 if gas in _GASES else -99)] = np.nan
    if "sdev" in keys:
        _warn_of_interpolation(cells.path, times[numbers.values(keys.index("sdev")) < 0])
    if flags := [index for index, name in enumerate(keys) if name in ("qcflag", "analysisflag")]:
        values[~np.strings.startswith(cells.grid[:, flags[0]], ".")] = np.nan
        # Flasks are filled in pairs on no fixed days, so a month is the mean of its accepted samples.
        means = pd.Series(values).groupby(times.astype("datetime64[M]").astype(times.dtype)).transform("mean")
        times, values = times.astype("datetime64[M]").astype(times.dtype), means.to_numpy()
    return Records(cells.path, cells.lines, times, {gas: values})


def _warn_of_interpolation(path: Path, times: np.ndarray) -> None:
    months = times[times >= _NOAA_AT_MAUNA_LOA].astype("datetime64[M]")
    if len(months):
        warn(f"{path.name}: NOAA had too few measurements for {listing(months)} and interpolated them.")


def _gml_surface(numbers: Numbers, sines: np.ndarray) -> xr.DataArray:
    """Each row is a decimal year, then a value and its uncertainty for every latitude."""
    cells = numbers.cells
    if len(cells.headers) != 1 + 2 * len(sines):
        raise InputError(
            f"{cells.path} lists {len(sines)} latitudes but has {len(cells.headers)} columns, not "
            f"{1 + 2 * len(sines)}. Download it again."
        )
    values = np.column_stack([numbers.values(column) for column in range(1, len(cells.headers), 2)])
    coords = {"time": from_twelfths(numbers.required(0)), "lat": np.degrees(np.arcsin(sines))}
    return xr.DataArray(np.where(values < 0, np.nan, values), coords, ("time", "lat")).sortby("time")


def declared_gaps(preamble: str) -> list[float]:
    """The codes for missing values that the lines above the header give.

    >>> declared_gaps("Fill Value (mean_SWdown):, -9999")
    [-9999.0]
    """
    codes = [float(code.replace(",", ".")) for code in _FILL.findall(preamble)]
    # "Missing values: 3" is a count, and "No data: 1998" a year.
    return [code for code in codes if code < 0 or code > 9000 or int(code) == 999]


def with_preamble(records: Records, preamble: str) -> Records:
    """Add the long names, units and position that a file gives above its header."""
    if (title := _GIOVANNI_TITLE.search(preamble)) and len(records.values) == 1:
        records.attrs[next(iter(records.values))]["long_name"] = title[1].strip()
    for name in records.values if "-BEGIN HEADER-" in preamble else ():
        if line := re.search(rf'^"?{re.escape(name)}\s+(.+) \((.+)\)', preamble, re.MULTILINE):
            records.attrs[name] = {"long_name": line[1].strip(), "units": _POWER_UNITS.get(line[2], line[2])}
    # A station that moved, or a box, gives several positions.
    if records.lat is None and len(points := set(_POINT.findall(preamble))) == 1:
        north, north_or_south, east, east_or_west = points.pop()
        lat, lon = (
            np.full(len(records.time), -abs(float(degrees)) if side.upper() in ("S", "W") else float(degrees))
            for degrees, side in ((north, north_or_south), (east, east_or_west))
        )
        return replace(records, lat=lat, lon=lon)
    return records
