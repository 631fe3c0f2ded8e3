"""What the lines above a header declare, as in NASA's Giovanni and POWER exports."""

import re
from dataclasses import replace

import numpy as np

from climvar.ingest.tables.records import Records

_FILL = re.compile(
    r"(?:fill[ _]?value|missing[ _](?:value|source data|data)|no[ _]?data)[^\n:=]*[:=]"
    r'[\s,;"]*(-?\d+(?:[.,]\d+)?(?:e\+?\d+)?)',
    re.IGNORECASE,
)
_GIOVANNI_TITLE = re.compile(r'^"?Title:[\s,;"]*Time Series, Area-Averaged of ([^"\[\n]+)', re.MULTILINE)
_POWER_POINT = re.compile(r"Latitude\s+(-?[\d.]+)\s+Longitude\s+(-?[\d.]+)", re.IGNORECASE)
_POWER_UNITS = {"C": "degC"}


def declared_gaps(preamble: str) -> list[float]:
    """The codes for missing values that the lines above the header give.

    >>> declared_gaps("Fill Value (mean_SWdown):, -9999")
    [-9999.0]
    """
    codes = [float(code.replace(",", ".")) for code in _FILL.findall(preamble)]
    # "Missing values: 3" is a count, and "No data: 1998" a year.
    return [code for code in codes if code < 0 or code > 9000 or int(code) == 999]


def with_preamble(records: Records, preamble: str) -> Records:
    """Add the long names, units and position that an export gives above its header."""
    if (title := _GIOVANNI_TITLE.search(preamble)) and len(records.values) == 1:
        records.attrs[next(iter(records.values))]["long_name"] = title[1].strip()
    if "-BEGIN HEADER-" not in preamble:
        return records
    for name in records.values:
        if line := re.search(rf'^"?{re.escape(name)}\s+(.+) \((.+)\)', preamble, re.MULTILINE):
            records.attrs[name] = {"long_name": line[1].strip(), "units": _POWER_UNITS.get(line[2], line[2])}
    if records.lat is None and (point := _POWER_POINT.search(preamble)):
        lat, lon = (np.full(len(records.time), float(degrees)) for degrees in point.groups())
        return replace(records, lat=lat, lon=lon)
    return records
