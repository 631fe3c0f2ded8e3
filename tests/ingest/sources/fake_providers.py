"""A loopback server that stands in for CRU, NOAA GML, NOAA PSL and NASA, at their paths and in their layouts.

Files are made on request, cover North America only, and hold seeded noise with one planted link a
provider: CRU's `pet` drives `cld`, and NCEP's `air_2m` drives `shum`, a month later and in place.
PSL's `nina34` also drives NCEP's `prate`, more weakly.
"""

import gzip
import re
import tempfile
import threading
import zlib
from collections import defaultdict
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from climvar.core.system.netcdf import NETCDF_LOCK

MONTHS = pd.date_range("1979-01", "2026-02", freq="MS")
PLANTED = {"cld": "pet", "shum.2m": "air.2m"}
LOGIN_PAGE = b"<!DOCTYPE html><html><body>Please log in</body></html>"

CRU_RUNS = {"4.09": ("2503051245", 2024), "4.10": ("2604091129", 2025)}
CRU_UNITS = dict.fromkeys(["tmp", "dtr", "tmx", "tmn"], "degrees Celsius") | {
    "pre": "mm/month",
    "vap": "hPa",
    "cld": "percentage",
    "wet": "days",
    "frs": "days",
    "pet": "mm/day",
}
NCEP_FILES = {
    "surface/air": ("air", "degC", 15),
    "surface/rhum": ("rhum", "%", 60),
    "surface_gauss/air.2m": ("air", "degK", 288),
    "surface_gauss/tmax.2m": ("tmax", "degK", 293),
    "surface_gauss/tmin.2m": ("tmin", "degK", 283),
    "surface_gauss/prate.sfc": ("prate", "Kg/m^2/s", 20),
    "surface_gauss/shum.2m": ("shum", "kg/kg", 10),
    "surface_gauss/pevpr.sfc": ("pevpr", "W/m^2", 100),
    "other_gauss/tcdc.eatm": ("tcdc", "%", 50),
}
INDICES = {"nina34": 27, "soi": 0, "nao": 0, "pdo": 0}
GASES = {"co2": ("carbon dioxide", 370), "ch4": ("methane", 1770), "n2o": ("nitrous oxide", 316)}


def noise(name, shape, months=MONTHS):
    """Unit noise for these months, the same in every file that holds them."""
    return _all_noise(name, shape)[MONTHS.get_indexer(months)]


@cache
def _all_noise(name, shape):
    values = np.random.default_rng(zlib.crc32(name.encode())).standard_normal(
        (len(MONTHS), *shape), "float32"
    )
    if name in PLANTED:
        values[1:] = 0.6 * values[1:] + 0.8 * _all_noise(PLANTED[name], shape)[:-1]
    if name == "prate.sfc":
        values[1:] += 0.4 * _all_noise("nina34", ())[:-1, None, None]
    return values


def months_of(first, last):
    return MONTHS[(MONTHS.year >= int(first)) & (MONTHS.year <= int(last))]


def netcdf(data, file_format="NETCDF4"):
    with tempfile.TemporaryDirectory() as folder:
        data.to_netcdf(Path(folder, "file.nc"), format=file_format)
        return Path(folder, "file.nc").read_bytes()


def axes(lat, lon, names=("lat", "lon")):
    return {
        names[0]: (names[0], lat, {"units": "degrees_north"}),
        names[1]: (names[1], lon, {"units": "degrees_east"}),
    }


def cru(version, run, variable, first, last):
    """Cells of 1.25 degrees, not 0.5, to stay small. Four make one cell of 2.5, and share its value."""
    real_run, last_year = CRU_RUNS.get(version, (None, 0))
    whole, decade = (first, last) == ("1901", str(last_year)), first.endswith("1")
    if run != real_run or not (whole or (decade and int(last) == min(int(first) + 9, last_year))):
        return None
    months = months_of(first, last)
    values = (20 + noise(variable, (12, 28), months)).repeat(2, axis=1).repeat(2, axis=2)
    values[:, :8, :5] = 9.96921e36
    dims, fill = ("time", "lat", "lon"), np.float32(9.96921e36)
    days = (months - pd.Timestamp("1900-01-01")).days + np.where(months.month == 2, 14, 15)
    data = xr.Dataset(
        {
            variable: (
                dims,
                values,
                {"units": CRU_UNITS[variable], "_FillValue": fill, "missing_value": fill},
            ),
            "stn": (dims, np.where(values > 1e30, -999, 8).astype("int32"), {"_FillValue": np.int32(-999)}),
        },
        axes(np.arange(25.625, 55, 1.25, "float32"), np.arange(-129.375, -60, 1.25, "float32"))
        | {
            "time": (
                "time",
                days.to_numpy("float32"),
                {"units": "days since 1900-1-1", "calendar": "gregorian"},
            )
        },
        {"title": f"CRU TS{version}"},
    )
    return gzip.compress(netcdf(data, "NETCDF3_CLASSIC"), compresslevel=1, mtime=0)


def merra2(year, stream, month):
    stamp = f"{year}-{month}"
    reprocessed = stamp in ("2020-09", "2021-06", "2021-07", "2021-08", "2021-09")
    if int(stream) != 100 * (1 + np.searchsorted([1992, 2001, 2011], int(year), "right")) + reprocessed:
        return None
    lat, lon = np.arange(24, 57, 2.0), np.arange(-132.5, -57, 2.5)
    values = 0.2 + 0.02 * noise("aer", (len(lat), len(lon)), pd.DatetimeIndex([stamp]))
    attrs = {"units": "1", "_FillValue": np.float32(1e15)}
    return netcdf(
        xr.Dataset(
            dict.fromkeys(["TOTEXTTAU", "DUEXTTAU"], (("time", "lat", "lon"), values, attrs)),
            axes(lat, lon) | {"time": ("time", [0], {"units": f"minutes since {stamp}-01 00:30:00"})},
        )
    )


def carbontracker(year, month):
    lat, lon = np.arange(25.0, 56, 2), np.arange(-130.5, -59, 3)
    surface = 370 + noise("carbontracker", (len(lat), len(lon)), pd.DatetimeIndex([f"{year}-{month}"]))
    values = np.stack([surface, surface - 100, surface - 200], axis=1)
    return netcdf(
        xr.Dataset(
            {"co2": (("time", "level", "latitude", "longitude"), values, {"units": "micromol mol-1"})},
            axes(lat, lon, ("latitude", "longitude"))
            | {"level": [1, 2, 3], "time": ("time", [15.0], {"units": f"days since {year}-{month}-01"})},
        )
    )


def ncep(file):
    """Global, north to south and 0 to 360, but coarser than the real grids."""
    if file not in NCEP_FILES:
        return None
    variable, units, mean = NCEP_FILES[file]
    if "gauss" in file:
        lat, lon = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(40)[0]))[::-1], np.arange(0, 360, 4.5)
    else:
        lat, lon = np.arange(90, -91, -10.0), np.arange(0, 360, 10.0)
    months = months_of(1995, 2026)
    values = mean + noise(file.partition("/")[2], (len(lat), len(lon)), months)
    hours = (months - pd.Timestamp("1800-01-01")).days.to_numpy() * 24.0
    attrs = {"units": units, "missing_value": np.float32(-9.96921e36)}
    return netcdf(
        xr.Dataset(
            {variable: (("time", "lat", "lon"), values, attrs)},
            axes(lat, lon) | {"time": ("time", hours, {"units": "hours since 1800-01-01 00:00:0.0"})},
        )
    )


def psl_index(name):
    """A row for each year, the last one unfinished, and then the missing code and the notes."""
    values = np.append(INDICES[name] + noise(name, ()), [-99.99] * (-len(MONTHS) % 12)).reshape(-1, 12)
    rows = [
        f"{year:5}" + "".join(f"{value:7.2f}" for value in row) + "\n"
        for year, row in enumerate(values, start=MONTHS[0].year)
    ]
    return (
        f"{MONTHS[0].year:12}{MONTHS[-1].year:12}\n{''.join(rows)}   -99.99\n  An index from CPC\n".encode()
    )


def global_mean(gas):
    rows = [
        f"{month.year:6}{month.month:8}{month.year + (month.month - 0.5) / 12:14.3f}{value:14.2f}"
        f"{-9.99:14.2f}{GASES[gas][1]:14.2f}{-9.99:14.2f}\n"
        for month, value in zip(MONTHS, GASES[gas][1] + noise(gas, ()), strict=True)
    ]
    return (
        f"# USE OF NOAA GML DATA\n#\n# {gas.upper()} expressed as a mole fraction in dry air\n#\n"
        "# year   month       decimal       average   average_unc         trend     trend_unc\n"
        + "".join(rows)
    ).encode()


def boundary_layer_page(gas):
    """There is no N2O surface here, as there may be none at NOAA."""
    link = f'<a href="tmp/{gas.lower()}_GHGreference.275669481_surface.txt">Download</a>'
    return f"<html><body>{'No such product' if gas == 'N2O' else link}</body></html>".encode()


def boundary_layer(gas):
    sines, months = np.linspace(-1, 1, 41), months_of(2000, 2011)
    values = (GASES[gas][1] + 10 * sines + noise(gas, (41,), months)).repeat(4, axis=0)
    rows = [
        f"{2000 + step / 48:12.6f}" + "".join(f" {value:12.4f} {0.1:12.4f}" for value in row) + "\n"
        for step, row in enumerate(values)
    ]
    return (
        f"# Derived from atmospheric {GASES[gas][0]} mixing ratios\n"
        "# NOAA GREENHOUSE GAS MBL SURFACE REFERENCE\n"
        f"# Sine of latitude steps: {''.join(f'{sine:7.2f}' for sine in sines)}\n" + "".join(rows)
    ).encode()


ROUTES = {
    r"/cru/data/hrg/cru_ts_([\d.]+)/cruts\.(\d+)\.v\1/(\w+)/cru_ts\1\.(\d+)\.(\d+)\.\3\.dat\.nc\.gz": cru,
    r"/data/MERRA2_MONTHLY/M2TMNXAER\.5\.12\.4/(\d+)/MERRA2_(\d+)\.tavgM_2d_aer_Nx\.\1(\d\d)\.nc4": merra2,
    r"/aftp/products/carbontracker/co2/CT2022/molefractions/co2_total_monthly/"
    r"CT2022\.molefrac_glb3x2_(\d+)-(\d\d)\.nc": carbontracker,
    r"/Datasets/ncep\.reanalysis(?:\.derived|/Monthlies)/(.+)\.mon\.mean\.nc": ncep,
    r"/data/correlation/(nina34|soi|nao|pdo)\.data": psl_index,
    r"/(?:webdata/ccgg|aftp/products)/trends/(\w+)/\1_mm_gl\.txt": global_mean,
    r"/ccgg/mbl/ghg\.php\?hidden=true&param=(\w+)&reference_type=surface&reference=global"
    r"&startyear=\d+&startmonth=1&endyear=\d+&endmonth=12": boundary_layer_page,
    r"/ccgg/mbl/tmp/(\w+)_GHGreference\.275669481_surface\.txt": boundary_layer,
}


@cache
def file_at(path):
    """The bytes at a provider's path, or None."""
    for pattern, make in ROUTES.items():
        if match := re.fullmatch(pattern, path):
            return make(*match.groups())
    return None


class FakeProviders(ThreadingHTTPServer):
    """Use as a context manager, and point CLIMVAR_BASE_URL at `url`.

    `asked` lists the paths requested, `files` adds or replaces files, and `fail` scripts faults.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.asked, self.authorizations, self.files = [], [], {}
        self.faults = defaultdict(list)
        self.closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *details):
        self.go_offline()

    def go_offline(self):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def fail(self, part_of_path, fault, times=1000):
        """Answer matching requests with a status code or bytes, or with "cut", "cut silently",
        "cut at a line silently", "no length", "slow" or "stall", or by a function of the handler."""
        self.faults[part_of_path] += [fault] * times

    def next_fault(self, path):
        return next((faults.pop(0) for part, faults in self.faults.items() if part in path and faults), None)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.asked.append(self.path)
        server.authorizations.append(self.headers.get("Authorization"))
        fault = server.next_fault(self.path)
        if callable(fault):
            fault(self)
            return
        body = fault if isinstance(fault, bytes) else server.files.get(self.path) or _made(self.path)
        if isinstance(fault, int) or body is None:
            self.send_error(fault if isinstance(fault, int) else 404)
            return
        self.send_response(200)
        if fault not in ("cut silently", "cut at a line silently", "no length"):
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        half = len(body) // 2
        if fault == "cut at a line silently":
            half = body.index(b"\n", half) + 1
        self.wfile.write(body[:half])
        if fault in ("slow", "stall"):
            server.closing.wait(0.5 if fault == "slow" else 30)
        if not (isinstance(fault, str) and fault.startswith(("cut", "stall"))):
            self.wfile.write(body[half:])

    do_POST = do_CONNECT = do_GET

    def answer(self, status, headers=(), body=b"", cut_at=None):
        self.send_response_only(status)
        for name, value in {"Content-Length": len(body), **dict(headers)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[:cut_at])

    def log_message(self, *details):
        pass


def _made(path):
    with NETCDF_LOCK:
        return file_at(path)
