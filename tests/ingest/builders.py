"""Small NetCDF files, written with the NetCDF library so that they hold exactly what is asked."""

import netCDF4
import numpy as np
import pandas as pd

DAYS = "days since 2001-01-01"


def write(path, variables, format="NETCDF4", unlimited=None, **file_attrs):
    """`variables` maps names to (dims, values) or (dims, values, attrs); dims is a blank-separated text."""
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.setncatts(file_attrs)
        for name, (dims, values, *rest) in variables.items():
            values, attrs = np.asarray(values), dict(*rest)
            for dim, size in zip(dims.split(), values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, None if dim == unlimited else size)
            dtype = str if values.dtype.kind == "U" else values.dtype
            variable = file.createVariable(
                name, dtype, dims.split(), fill_value=attrs.pop("_FillValue", None)
            )
            variable.set_auto_maskandscale(False)
            variable.setncatts(attrs)
            variable[...] = values.astype(object) if dtype is str else values
    return path


def month_days(count, start="2001-01"):
    return (pd.date_range(start, periods=count, freq="MS") - pd.Timestamp("2001-01-01")).days.to_numpy(float)


def grid(
    path,
    values,
    lat=(10.0,),
    lon=(20.0,),
    *,
    name="v",
    attrs=None,
    start="2001-01",
    time=None,
    time_attrs=None,
    extra=None,
    **options,
):
    """A (time, lat, lon) file, monthly unless `time` is given."""
    values = np.asarray(values)
    values = (values.astype(float) if values.dtype == np.int64 else values).reshape(-1, len(lat), len(lon))
    stamps = month_days(len(values), start) if time is None else time
    variables = {
        "time": ("time", stamps, {"units": DAYS, **(time_attrs or {})}),
        "lat": ("lat", lat, {"units": "degrees_north"}),
        "lon": ("lon", lon, {"units": "degrees_east"}),
        name: ("time lat lon", values, attrs or {}),
    }
    return write(path, variables | (extra or {}), **options)


def stations(path, values, lat, lon, names=None, *, name="s", start="2001-01"):
    """A CF time-series file; `values` is (time, station)."""
    values = np.asarray(values, float).reshape(-1, len(lat))
    variables = {
        "time": ("time", month_days(len(values), start), {"units": DAYS}),
        "y": ("station", np.array(lat, float), {"standard_name": "latitude"}),
        "x": ("station", np.array(lon, float), {"standard_name": "longitude"}),
        name: ("station time", values.T),
    }
    if names:
        variables["code"] = ("station", names, {"cf_role": "timeseries_id"})
    return write(path, variables, featureType="timeSeries")


def series(path, values, *, name="g", start="2001-01"):
    time = ("time", month_days(len(values), start), {"units": DAYS})
    return write(path, {"time": time, name: ("time", np.array(values, float))})


def months(data):
    return data["time"].values.astype("M8[M]").astype(str).tolist()


def assert_values(array, expected):
    np.testing.assert_allclose(np.ravel(array), np.ravel(expected), rtol=1e-6, atol=1e-9)
