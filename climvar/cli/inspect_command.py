"""climvar inspect: what was read from some files."""

from typing import TYPE_CHECKING

import typer

from climvar.cli.flags import (
    Area,
    Files,
    MinCoverage,
    Missing,
    Resolution,
    Select,
    Sites,
    TimeStep,
    Variables,
    Years,
)
from climvar.cli.terminal import columns, command
from climvar.core.errors import listing

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from climvar.core import time_axis

_PATTERNS = {"none": "(the same at every location)", "zonal": "(varies by latitude only)"}


def inspect(
    context: typer.Context,
    files: Files,
    variables: Variables = None,
    region: Area = None,
    years: Years = None,
    resolution: Resolution = None,
    select: Select = None,
    sites: Sites = None,
    missing: Missing = None,
    min_coverage: MinCoverage = None,
    step: TimeStep = "month",
) -> None:
    """Say what is read from files: variables, units, dates, grid, gaps and means."""
    with command():
        from climvar.cli.flag_pipeline import as_pipeline, open_files
        from climvar.core.time_axis import STEPS

        pipeline = as_pipeline(context.params)
        text = _describe(open_files(pipeline), STEPS[pipeline.step])
    print(text)


def _describe(data: "xr.Dataset", step: "time_axis.TimeStep") -> str:
    from climvar.core.calendars import GREGORIAN, calendar_of

    step = step.on(calendar_of(data["time"].values))
    dates = step.labels(step.numbers(data["time"].values))
    calendar = "" if step.calendar == GREGORIAN else f" of the {step.calendar} calendar"
    facts = [("Dates", f"{dates[0]} to {dates[-1]}, {step.describe(len(dates))}{calendar}"), *_layout(data)]
    if "member" in data.dims:
        facts.append(("Members", str(data.sizes["member"])))
    rows = [("variable", "units", "mean", "min", "max", "gaps", "")]
    gaps = []
    for name, variable in data.data_vars.items():
        values, remarks = _statistics(variable, dates)
        attrs = variable.attrs
        meaning = [attrs.get("long_name"), _PATTERNS.get(attrs.get("spatial_pattern", ""))]
        rows.append((str(name), attrs.get("units", "-"), *values, " ".join(filter(None, meaning))))
        gaps += [f"{name}: {remark}" for remark in remarks]
    footnote = "Means are plain averages of all values. Gaps are counted at places that have any data."
    return "\n\n".join([columns(facts), columns(rows, right=range(2, 6)), "\n".join([*gaps, footnote])])


def _layout(data: "xr.Dataset") -> list[tuple[str, str]]:
    if "location" in data.dims:
        kind = [("Locations", str(data.sizes["location"]))]
    else:
        kind = [("Grid", f"{data.sizes['lat']} latitudes x {data.sizes['lon']} longitudes")]
    for label, name in (("Latitude", "lat"), ("Longitude", "lon")):
        axis = data[name]
        step = f", step {float(axis.diff(name).median()):.4g}" if data.sizes.get(name, 0) > 1 else ""
        kind.append((label, f"{float(axis.min()):g} to {float(axis.max()):g}{step}"))
    return kind


def _statistics(variable: "xr.DataArray", dates: "np.ndarray") -> tuple[tuple[str, str, str, str], list[str]]:
    """The mean, least and greatest value and the gaps, and remarks on whole steps or places without data."""
    observed = variable.notnull()
    steps_by_place = observed.sum("time")
    places = int((steps_by_place > 0).sum())
    gaps = places * variable.sizes["time"] - int(steps_by_place.sum())
    empty = dates[~observed.any(steps_by_place.dims).to_numpy()]
    remarks = [f"no data in {listing(empty, 6)}"] if len(empty) else []
    if places < steps_by_place.size:
        remarks.append(f"no data at {steps_by_place.size - places} of {steps_by_place.size} places")
    share = f" ({gaps / (places * variable.sizes['time']):.1%})" if gaps else ""
    mean, least, greatest = (
        f"{float(value):.6g}" for value in (variable.mean(dtype=float), variable.min(), variable.max())
    )
    return (mean, least, greatest, f"{gaps}{share}"), remarks
