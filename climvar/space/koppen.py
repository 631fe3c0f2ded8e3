"""Köppen-Geiger zones from the caller's own temperature and precipitation."""

import numpy as np
import xarray as xr

from climvar.core.calendars import to_days
from climvar.core.errors import InputError
from climvar.core.time_axis import MONTH
from climvar.core.units import same_units, to_celsius, water_depth
from climvar.preprocess.state import require_raw
from climvar.space.zones import NO_ZONE

_DAYS_IN_MONTH = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def koppen_zones(temperature: xr.DataArray, precipitation: xr.DataArray) -> xr.DataArray:
    """Classify each location's climate from its long-term monthly means.

    Parameters
    ----------
    temperature : xarray.DataArray
        Monthly or finer means over `time`, with a `units` attribute: K, degC or degF.
    precipitation : xarray.DataArray
        Values at the same locations, with `units` such as mm/month, mm/day or kg m-2 s-1.

    Returns
    -------
    xarray.DataArray
        Köppen-Geiger codes such as "Cfa" in the spatial layout of the input, and "none" where a calendar
        month has no data. Pass it to `sample_locations` as `zone_map`.

    Raises
    ------
    InputError
        If the units cannot be converted, or if the data is prepared or covers less than a year.

    References
    ----------
    Peel, Finlayson and McMahon (2007), Hydrology and Earth System Sciences 11, 1633-1644.

    Beck et al. (2018), Scientific Data 5, 180214.

    Examples
    --------
    >>> year = {"time": xr.date_range("2001-01", periods=12, freq="MS")}
    >>> warm = xr.DataArray([27.0] * 12, year, attrs={"units": "degC"})
    >>> wet = xr.DataArray([6.0] * 12, year, attrs={"units": "mm/day"})
    >>> koppen_zones(warm, wet).item()
    'Af'
    """
    celsius = _celsius(_climatology(temperature, "temperature"))
    rain = _mm_per_month(_climatology(precipitation, "precipitation"), precipitation["time"])
    try:
        rain = xr.align(celsius, rain, join="exact")[1].transpose(*celsius.dims)
    except ValueError:
        raise InputError(
            "Temperature and precipitation are at different places. Read both with one call to open_data."
        ) from None
    template = celsius.isel(month=0, drop=True)
    zones = _classify(celsius.values.reshape(-1, 12), rain.values.reshape(-1, 12)).reshape(template.shape)
    return xr.DataArray(zones, template.coords, template.dims, "zone", {"long_name": "Köppen-Geiger zone"})


def _climatology(variable: xr.DataArray, role: str) -> xr.DataArray:
    """The twelve long-term monthly means, along a last dimension `month`."""
    if not isinstance(variable, xr.DataArray):
        raise InputError(f"The {role} has to be one variable of a Dataset, such as data['tmp'].")
    require_raw(variable.to_dataset(name=variable.name or role))
    months = variable["time"].dt.month.values
    if (covered := len(set(months))) < 12:
        raise InputError(f"The {role} covers {covered} of the 12 calendar months. Zones need a whole year.")
    over = [dim for dim in ("member", "time") if dim in variable.dims]
    means = [variable.isel(time=months == month).astype(float).mean(over) for month in range(1, 13)]
    year = xr.concat(means, "month", coords="minimal", compat="override").transpose(..., "month")
    return year.rename(variable.name or role).assign_attrs(variable.attrs).compute()


def _celsius(means: xr.DataArray) -> xr.DataArray:
    values = to_celsius(means.values, str(means.attrs.get("units", "")))
    if values is None:
        raise _unusable_units(means, "degC, K or degF")
    celsius = means.copy(data=values)
    coldest, hottest = celsius.min().item(), celsius.max().item()
    if coldest < -95 or hottest > 60:
        raise InputError(
            f"{means.name} has monthly means from {coldest:.0f} to {hottest:.0f} °C "
            f"if its units are {means.attrs['units']!r}. Correct the units, or the scale of the values."
        )
    return celsius


def _mm_per_month(means: xr.DataArray, time: xr.DataArray) -> xr.DataArray:
    units = str(means.attrs.get("units", ""))
    millimetres, period = water_depth(units) or (None, None)
    # A bare depth is a total over the time step, except in metres or as a mean: reanalyses use those for daily totals.
    ambiguous = "time: mean" in str(means.attrs.get("cell_methods", "")) or same_units(units, "m")
    if millimetres is None or (period is None and ambiguous):
        raise _unusable_units(means, "mm/month, mm/day, m/day or kg m-2 s-1")
    if period is None and len(dates := np.unique(time.values)) > len(np.unique(MONTH.numbers(dates))):
        return means * millimetres * _DAYS_IN_MONTH / np.median(np.diff(to_days(dates)))
    return means * millimetres * (_DAYS_IN_MONTH if period == "day" else 1)


def _unusable_units(means: xr.DataArray, choices: str) -> InputError:
    found = f"the units {means.attrs['units']!r}" if "units" in means.attrs else "no units"
    return InputError(
        f"{means.name} has {found}, which cannot be converted for Köppen zones. "
        f"Set its attrs['units'] to what the values are, such as {choices}."
    )


def _classify(celsius: np.ndarray, rain: np.ndarray) -> np.ndarray:
    """Zone codes from (place, 12) means in °C and mm a month."""
    mean, hottest, coldest, yearly = celsius.mean(1), celsius.max(1), celsius.min(1), rain.sum(1)
    # Summer is the warmer half of the year, whichever the hemisphere.
    celsius_halves, rain_halves = (
        np.roll(values, -3, axis=1).reshape(-1, 2, 6) for values in (celsius, rain)
    )
    places, warmer = np.arange(len(celsius)), celsius_halves.sum(2).argmax(1)
    summer, winter = rain_halves[places, warmer], rain_halves[places, 1 - warmer]

    threshold = 2 * mean + np.select(
        [winter.sum(1) > 0.7 * yearly, summer.sum(1) > 0.7 * yearly], [0, 28], 14
    )
    arid = np.strings.add(np.where(yearly < 5 * threshold, "BW", "BS"), np.where(mean >= 18, "h", "k"))
    tropical = np.select([rain.min(1) >= 60, rain.min(1) >= 100 - yearly / 25], ["Af", "Am"], "Aw")
    polar = np.where(hottest > 0, "ET", "EF")

    dry_summer = (summer.min(1) < 40) & (summer.min(1) < winter.max(1) / 3)
    dry_winter = winter.min(1) < summer.max(1) / 10
    dry_summer &= ~dry_winter | (winter.sum(1) > summer.sum(1))
    first = np.where(coldest > 0, "C", "D")
    second = np.select([dry_summer, dry_winter], ["s", "w"], "f")
    third = np.select([hottest >= 22, (celsius > 10).sum(1) >= 4, coldest < -38], ["a", "b", "d"], "c")
    return np.select(
        [np.isnan(mean + yearly), yearly < 10 * threshold, coldest >= 18, hottest <= 10],
        [np.array(NO_ZONE), arid, tropical, polar],
        np.strings.add(np.strings.add(first, second), third),
    )
