"""The real data that ships with climvar."""

from pathlib import Path

import xarray as xr

from climvar.ingest.opening import open_data

# The file's pressure is constant in most cells and jumps in others.
_VARIABLES = ("temperature", "surftemp", "ozone", "cloudlow", "cloudmid", "cloudhigh")


def demo_data() -> xr.Dataset:
    """Monthly NASA Langley satellite fields over tropical America, 1995 to 2000, as (time, lat, lon).

    `temperature` and `surftemp` are in K, `ozone` in Dobson units, and the three cloud covers in percent.

    >>> dict(demo_data().sizes)
    {'time': 72, 'lat': 24, 'lon': 24}
    """
    return open_data(Path(__file__).parents[1] / "data" / "nasa_langley_1995_2000.nc", variables=_VARIABLES)
