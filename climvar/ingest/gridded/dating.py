"""Which variable dates a file's values: its own time axis, or one made from leads, parts of dates or attributes."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from climvar.core.calendars import months_of, to_days
from climvar.core.errors import InputError, warn
from climvar.core.time_axis import MONTH
from climvar.ingest.gridded.axes import attribute_text, bounds_names
from climvar.ingest.gridded.cf_time import duration_of, from_months, has_date_units, read_days
from climvar.ingest.gridded.fill_values import decoded

_TIME_NAMES = re.compile(r"valid_time|times?|time_counter|t|dates?|datetime|years?|yyyymm(dd)?")
_START_NAMES = re.compile(r"s|(init\w*|start|issue|ref|(forecast_)?reference)(_?(time|date))?")
_LEAD_NAMES = re.compile(
    r"l|step|horizon|\w*leads?(_?(time|month|day|hour)s?)?\w*|prediction_timedelta|f(ore)?c(a?st)?_?(period|month|hour|day|time)"
)
_OTHER_DURATIONS = re.compile(r"scale|window|period|duration|^(month|day|week|year)")  # of SPEI, say
_SINCE_1970 = "days since 1970-01-01"
# Global attributes, in lower case and without underscores, for the first and the last moment of a granule.
_COVERAGE = (
    ("timecoveragestart", "timecoverageend"),
    ("startgranuledatetime", "stopgranuledatetime"),
    ("rangebeginningdate", "rangeendingdate"),
    ("begindate", "enddate"),
    ("startdate", "enddate"),
    ("starttime", "endtime"),
)


def find_time(stored: xr.Dataset, names: Sequence[str] = ()) -> Hashable | None:
    """The time variable for the variables `names`. A forecast's valid time is preferred to its start time."""
    bounds = bounds_names(stored)
    used = {dim for name in names for dim in stored.variables[name].dims}

    def rank(name: Hashable) -> tuple[int, ...]:
        variable, lower = stored.variables[name], str(name).lower()
        return (
            variable.ndim == 1 and (not used or variable.dims[0] in used),
            len(candidates) > 1 and _is_readable(variable),
            has_date_units(variable),
            variable.size if variable.ndim == 1 else 0,  # months rather than years
            lower == "valid_time",
            attribute_text(variable, "standard_name") == "time",
            not _is_start(name, variable),
            " since " in attribute_text(variable, "units") or variable.dtype.kind == "M",
            name in stored.dims,
            bool(_TIME_NAMES.fullmatch(lower)),
        )

    candidates = [
        name
        for name, variable in stored.variables.items()
        if name not in bounds
        and (
            has_date_units(variable)
            or _TIME_NAMES.fullmatch(str(name).lower())
            or attribute_text(variable, "axis") == "t"
        )
        and (variable.ndim <= 1 or (has_date_units(variable) and "featureType" in stored.attrs))
    ]
    return max(candidates, key=rank, default=None)


def _is_readable(variable: xr.Variable) -> bool:
    try:
        read_days(variable, "")
    except InputError:
        return has_date_units(variable) and " since " in attribute_text(
            variable, "units"
        )  # its error is wanted
    return True


def with_dates(stored: xr.Dataset, label: str) -> xr.Dataset:
    """The file with a variable `valid_time`, where the time that its values describe has to be worked out."""
    name = find_time(stored)
    time = None if name is None else stored.variables[name]
    if time is not None and _is_readable(time) and str(name).lower() not in ("year", "years"):
        return _with_leads_added(stored, name, label)
    parts = {str(key).lower(): variable for key, variable in stored.variables.items()}
    if "year" in parts and "month" in parts and parts["year"].dims == parts["month"].dims:
        year, month = decoded(parts["year"]), decoded(parts["month"])
        if ((month >= 1) & (month <= 12) & np.isfinite(year)).all():
            days = from_months((year.astype(float) - 1970) * 12 + month - 1, "standard")
            for key, first, per_day in (("day", 1, 1), ("hour", 0, 24)):
                if key in parts and parts[key].dims == parts["year"].dims:
                    days = days + (decoded(parts[key]) - first) / per_day
            return stored.assign_coords(valid_time=(parts["year"].dims, days, {"units": _SINCE_1970}))
    # A subset that has lost its latitudes as well cannot be saved by a date.
    stripped = any(str(dim).lower().startswith("lat") and dim not in stored.variables for dim in stored.dims)
    if not stripped and (time is None or (time.size == 1 and not _is_readable(time))):
        return _with_granule_dates(stored, () if time is None else time.dims)
    return stored


def _with_granule_dates(stored: xr.Dataset, dims: tuple[Hashable, ...]) -> xr.Dataset:
    """A file of one time step, dated by its global attributes."""
    texts = {str(key): str(value) for key, value in stored.attrs.items()}
    texts |= dict(re.findall(r"(\w+)=([^;\n]+)", texts.get("FileHeader", "")))
    texts = {key.split(".")[-1].lower().replace("_", ""): text for key, text in texts.items()}
    for keys in _COVERAGE:
        begin, end = (_day_of(texts.get(key, "")) for key in keys)
        if begin is None:
            continue
        shape, attrs = (1,) * len(dims), {"units": _SINCE_1970}
        if end is not None and end >= begin:
            ends_month = np.ptp(months_of(np.array([end, end + 1]), "standard")) and end > begin + 1
            end += end % 1 == 0 and (end == begin or ends_month)  # a last day is included
            stored = stored.assign_coords(
                valid_time_bnds=((*dims, "_ends"), np.reshape([begin, end], (*shape, 2)))
            )
        return stored.assign_coords(valid_time=(dims, np.full(shape, begin), attrs))
    return stored


def _day_of(text: str) -> float | None:
    if not re.match(r"\d{4}-?\d\d", text):
        return None
    date = pd.to_datetime(
        text.replace("_", "T").removesuffix("UTC").strip(), format="ISO8601", errors="coerce"
    )
    return None if pd.isna(date) else float(to_days(np.array([date.tz_localize(None).to_datetime64()]))[0])


def _is_start(name: Hashable, variable: xr.Variable) -> bool:
    declared = attribute_text(variable, "standard_name") == "forecast_reference_time"
    return declared or bool(_START_NAMES.fullmatch(str(name).lower()))


def find_lead(stored: xr.Dataset) -> Hashable | None:
    """The variable, or the bare dimension, that says how far ahead a forecast looks."""
    for name in (*stored.variables, *stored.dims):
        variable = stored[name].variable
        if attribute_text(variable, "standard_name") == "forecast_period":
            return name
        lower, timed = str(name).lower(), duration_of(attribute_text(variable, "units")) is not None
        is_coordinate = variable.dims in ((), (name,)) or (name in stored.coords and timed)
        # One letter may as well stand for a level.
        if _LEAD_NAMES.fullmatch(lower) and is_coordinate and (timed or lower != "l"):
            return None if has_date_units(variable) or variable.dtype.kind not in "fiu" else name
    for dim in stored.dims:  # any other dimension of durations, beside the dates
        units = attribute_text(stored[dim].variable, "units")
        beside = any(has_date_units(v) and v.ndim and dim not in v.dims for v in stored.variables.values())
        alone = not any(has_date_units(v) and v.dims == (dim,) for v in stored.variables.values())
        if duration_of(units) and beside and alone and not _OTHER_DURATIONS.search(str(dim).lower()):
            return dim
    return None


def _with_leads_added(stored: xr.Dataset, name: Hashable, label: str) -> xr.Dataset:
    """Date a forecast by its start plus its lead, unless the file has done so."""
    time, bounds = stored.variables[name], bounds_names(stored)
    dated = {key: v for key, v in stored.variables.items() if has_date_units(v) and key not in bounds}
    tables = [key for key, v in dated.items() if set(v.dims) > set(time.dims) and v.ndim == 2]
    lead_name = find_lead(stored)
    if tables and "valid_time" not in stored.variables and (lead_name is not None or _is_start(name, time)):
        return stored.rename({tables[0]: "valid_time"})
    if lead_name is None:
        return stored
    lead = stored[lead_name].variable
    valid = [key for key, v in dated.items() if not _is_start(key, v) and set(lead.dims) <= set(v.dims)]
    if valid and ("valid_time" in valid or len(dated) > 1 or lead.size > 1):
        return stored
    amounts = decoded(lead).astype(float)
    if not amounts.any():
        return stored
    duration = duration_of(attribute_text(lead, "units"))
    if str(lead_name).lower() in ("forecastmonth", "fcmonth"):  # ECMWF counts the month of the start as 1
        amounts, duration = amounts - 1, (0.0, 1)
    starts = _is_start(name, time) or lead.size > 1
    if duration is None or not (starts or attribute_text(time, "standard_name") != "time"):
        warn(
            f"{label} has a forecast lead, {lead_name!r}, that was not added to its dates. If {name!r} is the start "
            "of each forecast, give it the standard_name 'forecast_reference_time', and the lead units of time."
        )
        return stored
    if not starts:
        warn(
            f"{name!r} in {label} was taken for the start of each forecast, and {lead_name!r} was added to it."
        )
    days, calendar = read_days(time, f"The time axis of {label}")
    start, ahead = xr.Variable(time.dims, days), xr.Variable(lead.dims, amounts)
    if duration[1]:
        months = months_of(np.ravel(days), calendar).reshape(np.shape(days))
        within = np.minimum(days - MONTH.start_days(months, calendar), 27) / 31
        later = xr.Variable(time.dims, months + within) + ahead * duration[1]
        later = later.copy(data=from_months(later.values, calendar))
    else:
        later = start + ahead * duration[0]
    return stored.assign_coords(
        valid_time=(later.dims, later.values, {"units": _SINCE_1970, "calendar": calendar})
    )


def at_one_lead(stored: xr.Dataset) -> xr.Dataset:
    """A forecast whose table of valid times has one row or one column, with a plain time axis."""
    valid = stored.variables.get("valid_time")
    if valid is None or valid.ndim < 2:
        return stored
    single = [dim for dim, size in valid.sizes.items() if size == 1]
    return stored.isel(dict.fromkeys(single[: valid.ndim - 1], 0))
