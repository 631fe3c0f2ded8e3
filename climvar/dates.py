"""The dates along a Dataset's `time`."""

import numpy as np
import xarray as xr

_NANOSECOND_REACH = 3500  # months either side of 1970


def month_starts(months: np.ndarray) -> np.ndarray:
    """The first day of each month, given as a date or counted from January 1970.

    In nanoseconds where they reach, else in seconds: control runs start in year 1, and scenarios end in 2300.
    """
    months = months.astype("datetime64[M]")
    near = (np.abs(months.astype(np.int64)) < _NANOSECOND_REACH).all()
    return months.astype("datetime64[ns]" if near else "datetime64[s]")


def without_time_zone(data: xr.Dataset) -> xr.Dataset:
    """Dates as the local clock shows them. In UTC, the first of a month may fall in the month before."""
    time = data.indexes.get("time")
    return (
        data
        if getattr(time, "tz", None) is None
        else data.assign_coords(time=data.indexes["time"].tz_localize(None))
    )
