"""Time and peak memory of taking North America for ten years from a global 0.5° file of a century.

Run `python benchmarks/big_file.py`. It needs about 4 GB in the temporary folder.
"""

import gzip
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

WEST, EAST, SOUTH, NORTH = -170, -50, 15, 75
YEARS = (1991, 2000)
FILL = np.float32(9.96921e36)
REPEATS = 2


def write_century(path: Path) -> None:
    """A file in CRU's layout: classic NetCDF, values to 0.1 degrees, most cells empty."""
    import netCDF4

    rng = np.random.default_rng(0)
    lat, lon = np.arange(-89.75, 90, 0.5), np.arange(-179.75, 180, 0.5)
    land = np.sin(np.radians(3 * lon + 40)) * np.cos(np.radians(4 * lat - 180))[:, None] > 0.25
    stamps = np.arange("1901-01", "2001-01", dtype="M8[M]").astype("M8[D]") + 15
    axes = {
        "lon": (lon, "degrees_east"),
        "lat": (lat, "degrees_north"),
        "time": ((stamps - np.datetime64("1900-01-01")).astype(float), "days since 1900-1-1"),
    }
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        for name, (values, units) in axes.items():
            file.createDimension(name, None if name == "time" else len(values))
            file.createVariable(name, "f4", (name,)).units = units
        field = file.createVariable("tmp", "f4", ("time", "lat", "lon"), fill_value=FILL)
        for name, (values, _) in axes.items():
            file[name][:] = values
        for month in range(len(stamps)):
            values = 30 * np.cos(np.radians(lat))[:, None] + rng.standard_normal(land.shape, np.float32)
            field[month] = np.where(land, values.round(1), FILL)


def with_climvar(path: Path, resolution: float | None) -> np.ndarray:
    import climvar

    return climvar.open_data(
        path, region=(WEST, EAST, SOUTH, NORTH), years=YEARS, resolution=resolution
    ).tmp.values


def with_xarray(path: Path, resolution: float | None) -> np.ndarray:
    """What a careful user would write. xarray opens a gzipped classic file through SciPy."""
    import xarray as xr

    field = xr.open_dataset(path, engine="scipy" if path.suffix == ".gz" else "netcdf4").tmp
    field = field.sel(time=slice(*map(str, YEARS)), lat=slice(SOUTH, NORTH), lon=slice(WEST, EAST)).load()
    if resolution is None:
        return field.values
    blocks = dict.fromkeys(("lat", "lon"), round(resolution / 0.5))
    area = np.cos(np.radians(field.lat)) * xr.ones_like(field)
    total, covered, whole = (
        part.coarsen(blocks).sum() for part in (field * area, area * field.notnull(), area)
    )  # type: ignore[attr-defined]
    return (total / covered).where(covered / whole > 0.2 - 1e-5).values


READERS = {"climvar": with_climvar, "xarray": with_xarray}


def measure_here(reader: str, path: Path, resolution: float | None, out: Path) -> None:
    """Run one reader in this process. The time includes its imports."""
    start = time.perf_counter()
    values = READERS[reader](path, resolution)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    np.save(out, values)
    print(json.dumps([seconds, peak / 1e6]))


def measure(reader: str, path: Path, resolution: float | None) -> tuple[float, float, np.ndarray]:
    """The best seconds and the largest megabytes of several fresh processes, and the values read."""
    out = path.with_name("values.npy")
    command = [sys.executable, __file__, reader, str(path), str(resolution or 0), str(out)]
    seconds, megabytes = np.array([json.loads(subprocess.check_output(command)) for _ in range(REPEATS)]).T
    return seconds.min(), megabytes.max(), np.load(out)


def main() -> None:
    """Print the comparison as a Markdown table."""
    with tempfile.TemporaryDirectory() as folder:
        plain, packed = Path(folder, "century.nc"), Path(folder, "century.nc.gz")
        write_century(plain)
        with plain.open("rb") as source, gzip.open(packed, "wb", compresslevel=1) as target:
            shutil.copyfileobj(source, target)
        print("| file | resolution | climvar s | climvar MB | xarray s | xarray MB | largest difference |")
        print("|---|---|---|---|---|---|---|")
        for path, kind in ((plain, "plain"), (packed, "gzipped")):
            for resolution in (None, 2.5):
                ours, theirs = (measure(reader, path, resolution) for reader in READERS)
                np.testing.assert_array_equal(np.isnan(ours[2]), np.isnan(theirs[2]))
                print(
                    f"| {kind}, {path.stat().st_size / 1e9:.2f} GB | {resolution or 0.5}° | {ours[0]:.1f} "
                    f"| {ours[1]:.0f} | {theirs[0]:.1f} | {theirs[1]:.0f} "
                    f"| {np.nanmax(np.abs(ours[2] - theirs[2])):.0e} |",
                    flush=True,
                )


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        measure_here(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]) or None, Path(sys.argv[4]))
