"""Make climvar/data/us_divisions_1950_2016.nc from NOAA's climate divisions and Niño 3.4 index.

python scripts/derive_us_divisions.py nclimdiv_1895-2016.nc nina34.data

climvar/data/README.md says where the two inputs are from. The cut is every whole year that they share.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

FOLDER = Path(__file__).parents[1] / "climvar" / "data"
MM_PER_INCH = 25.4
# Units, long name, and the factor and offset from the source's units.
FIELDS = {
    "temperature": ("degC", "mean air temperature", 5 / 9, -32 * 5 / 9),
    "precipitation": ("mm", "precipitation, monthly total", MM_PER_INCH, 0.0),
    "soil_moisture": ("mm", "soil moisture at the month's end, computed by Palmer's model", MM_PER_INCH, 0.0),
}


def whole_years_of(index_file: str) -> xr.DataArray:
    """A PSL index: a line with the first and last year, then a row for each year, then the missing code."""
    lines = Path(index_file).read_text().splitlines()
    first, last = map(int, lines[0].split())
    rows, missing = np.loadtxt(lines[1 : last - first + 2]), float(lines[last - first + 2])
    rows = rows[(rows != missing).all(axis=1)]
    months = pd.date_range(f"{rows[0, 0]:.0f}-01", f"{rows[-1, 0]:.0f}-12", freq="MS")
    return xr.DataArray(rows[:, 1:].ravel(), {"time": months})


def main(divisions_file: str, index_file: str) -> None:
    source, index = xr.align(xr.load_dataset(divisions_file), whole_years_of(index_file))
    cut = xr.Dataset(
        attrs={"title": "NOAA's US climate divisions and Niño 3.4 index", "featureType": "timeSeries"}
    )
    packed = {"dtype": "int16", "_FillValue": -32768, "zlib": True, "complevel": 9}
    encoding = {"nina34": packed | {"scale_factor": 0.01}}
    for name, (units, long_name, factor, offset) in FIELDS.items():
        cut[name] = source[name] * factor + offset
        cut[name].attrs = {"units": units, "long_name": long_name}
        # The source's own integers are stored, so the change of units rounds nothing.
        step = source[name].encoding["scale_factor"] * factor
        encoding[name] = packed | {"scale_factor": step, "add_offset": offset}
    cut["nina34"] = index.assign_attrs(units="degC", long_name="Niño 3.4 sea surface temperature")
    first, last = cut["time"].dt.year.values[[0, -1]]
    cut.to_netcdf(FOLDER / f"us_divisions_{first}_{last}.nc", encoding=encoding)


if __name__ == "__main__":
    main(*sys.argv[1:])
