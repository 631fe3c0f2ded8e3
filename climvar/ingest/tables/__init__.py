"""Text tables to Datasets."""

import io
import os
from typing import Any

import pandas as pd
import xarray as xr

from climvar.ingest.tables.text import read_text

__all__ = ["read_table"]


def read_table(path: str | os.PathLike[str], *, sites: Any = None, missing: Any = None) -> xr.Dataset:
    """Read a long table: time or year and month, lat, lon, and a column for each variable."""
    rows = pd.read_csv(io.StringIO(read_text(path)), na_values=missing)
    roles = {"year": "year", "month": "month", "time": "time", "lat": "lat", "lon": "lon", "long": "lon"}
    rows = rows.rename(columns=lambda name: roles.get(name.lower(), name))
    if "time" in rows:
        rows["time"] = pd.to_datetime(rows["time"])
    else:
        rows["time"] = pd.to_datetime({"year": rows.pop("year"), "month": rows.pop("month"), "day": 1})
    rows["location"] = rows.groupby(["lat", "lon"]).ngroup()
    places = rows.groupby("location")[["lat", "lon"]].first()
    data = rows.drop(columns=["lat", "lon"]).set_index(["time", "location"]).astype(float).to_xarray()
    return data.assign_coords({name: ("location", places[name].to_numpy()) for name in places})
