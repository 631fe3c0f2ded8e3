import numpy as np
import xarray as xr

OFF = {"deseasonalize": False, "detrend": False, "difference": False, "normalize": False}


def monthly(values, start="2001-01", name="x", **attrs):
    """One variable from (time,) or (time, location) values."""
    values = np.asarray(values).reshape(len(values), -1)
    places = np.arange(values.shape[1])
    return xr.Dataset(
        {name: (("time", "location"), values, attrs)},
        {
            "time": xr.date_range(start, periods=len(values), freq="MS", unit="ns"),
            "location": places,
            "lat": ("location", 40.0 + places),
            "lon": ("location", -100.0 + places),
        },
    )


def daily(values, calendar="standard", **names_and_attrs):
    """As `monthly`, by day from 2000-01-01."""
    count = len(values)
    one = monthly(np.zeros((1, np.size(values) // count)), **names_and_attrs).isel(time=[0] * count)
    data = one.copy(data={name: np.reshape(values, (count, -1)).astype(float) for name in one})
    return data.assign_coords(time=xr.date_range("2000", periods=count, calendar=calendar))


def weather(layout="sites", gaps=False, seed=0):
    """Six years of a temperature and a rainfall, each with a cycle, a trend and noise."""
    rng = np.random.default_rng(seed)
    month = np.arange(72)[:, None]
    signal = 8 * np.cos(month * np.pi / 6 + np.arange(6)) + 0.05 * month
    data = monthly(280 + signal, name="tmp", units="K", standard_name="air_temperature")
    data["pre"] = monthly(50 + signal, units="mm/month").x
    if layout == "grid":
        data = xr.Dataset(
            {name: (("time", "lat", "lon"), v.values.reshape(72, 2, 3), v.attrs) for name, v in data.items()},
            {"time": data.time, "lat": [10.0, 20.0], "lon": [-5.0, 0.0, 5.0]},
        )
    if layout == "ensemble":
        data = data.expand_dims(member=["r1", "r2", "r3"])
    for name, variable in data.items():
        values = variable.values + rng.normal(size=variable.shape)
        values[rng.random(variable.shape) < 0.03 * gaps] = np.nan
        data[name] = variable.copy(data=values)
    return data
