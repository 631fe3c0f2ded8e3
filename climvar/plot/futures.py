"""What a fit expects: forecasts, and the spread of a shock."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from climvar.core.errors import InputError
from climvar.core.geodesy import location_positions, place_name
from climvar.model.panel import labelled_position
from climvar.model.result import Fit
from climvar.plot.basemap import Basemap, body_for, margins_for, projection_for
from climvar.plot.extent import extent_of
from climvar.plot.key import Key, symbol
from climvar.plot.links import match_variable, require_fit
from climvar.plot.stage import Heading, Margins, panel_width, share_labels, stage, stage_panels
from climvar.plot.style import BLUE, INK, LABEL_SIZE, MUTED, Scale, style_axes
from climvar.plot.text import counted, literal, wrapped
from climvar.preprocess import recipe_of, restore

_MOST_PANELS = 12
_BAND: dict = {"facecolor": BLUE, "alpha": 0.18, "linewidth": 0}


def forecast(
    fit: Fit,
    variable: str,
    steps: int = 8,
    *,
    location: str | int | None = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Plot the end of one series and its forecast with an interval, in the original units.

    `location` is a label of the data's `location`; the first, if None.

    >>> import climvar
    >>> fit = climvar.fit(climvar.simulate(10, 2, 100).data)
    >>> forecast(fit, "x1", steps=12, location=3).get_title()
    'Forecast of x1'
    """
    require_fit(fit)
    variable = match_variable(variable, fit.variables)
    position = 0 if location is None else labelled_position(fit.data, location)
    ahead = fit.forecast(steps, level=level).isel(location=position)
    record = fit.data[[variable]].isel(location=position)
    past = (restore(record) if recipe_of(record) else record)[variable].isel(
        time=slice(-max(3 * steps, 24), None)
    )

    place = place_name(fit.graph.lat[position], fit.graph.lon[position])
    label = fit.data["location"].values[position]
    name = label if isinstance(label, str) else f"Location {label}"
    symbols = [
        symbol("observed", linestyle="-", linewidth=0.9),
        symbol("forecast", "o", BLUE, BLUE, linestyle="-", linewidth=1.2, markersize=2.5),
        Patch(label=f"{level:.0%} interval", **_BAND),
    ]
    ax = stage(
        ax,
        (300, 125),
        Margins(46, 20, 6),
        Heading(f"Forecast of {variable}", f"{name}, {place}"),
        Key(symbols=symbols),
    )

    if past["time"].dtype.kind == "O":
        # Model calendars have dates that matplotlib does not know.
        past, ahead = (
            past.assign_coords(time=past["time"].dt.decimal_year),
            ahead.assign_coords(time=ahead["time"].dt.decimal_year),
        )

    def by_member(series: xr.DataArray) -> np.ndarray:
        return series.transpose(..., "time").values.reshape(-1, series.sizes["time"])

    ax.plot(
        past["time"], by_member(past).T, color=INK, linewidth=0.9, marker=".", markersize=2, gid="observed"
    )
    ax.plot(
        ahead["time"],
        by_member(ahead[variable]).T,
        color=BLUE,
        linewidth=1.2,
        marker="o",
        markersize=2.5,
        gid="forecast",
    )
    bounds = (by_member(ahead[f"{variable}_{side}"]) for side in ("lower", "upper"))
    for lower, upper in zip(*bounds, strict=True):
        ax.fill_between(ahead["time"].values, lower, upper, gid="interval", **_BAND)
        if steps == 1:
            ax.vlines(ahead["time"].values, lower, upper, color=BLUE, alpha=_BAND["alpha"], linewidth=6)
    ax.axvline(past["time"].values[-1], color=MUTED, linewidth=0.5, linestyle=(0, (2, 2)))
    if past["time"].dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False))
    ax.margins(x=0.02)
    style_axes(ax, ylabel=literal(wrapped(_with_units(variable, past.attrs), 125, LABEL_SIZE, 2)))
    return ax


def impulse_maps(response: xr.Dataset, target: str) -> Figure:
    """Map how `target` answers a shock, a panel a step, on one colour scale.

    `response` comes from `fit.impulse_response`. Of more than 12 steps, 12 are shown, evenly spaced;
    choose others with `response.sel(step=[1, 2, 6])`.

    >>> import climvar
    >>> fit = climvar.fit(climvar.simulate(10, 2, 100).data)
    >>> [ax.get_title() for ax in impulse_maps(fit.impulse_response("x1", 2), "x2").axes]
    ['Step 1', 'Step 2']
    """
    if not isinstance(response, xr.Dataset) or "step" not in response.dims or "source" not in response.attrs:
        raise InputError("impulse_maps needs the result of fit.impulse_response(source, steps).")
    target, source = match_variable(target, map(str, response.data_vars)), response.attrs["source"]
    lat, lon = location_positions(response)
    field = response[target].transpose("step", "location")
    if field.sizes["step"] > 1 and field["step"][0] == 0 and np.ptp(field.values[0]) == 0:
        field = field[1:]  # The shock itself is worth a panel only if it singles out a place.
    count = field.sizes["step"]
    field = field.isel(step=np.linspace(0, count - 1, min(count, _MOST_PANELS)).round().astype(int))

    scale = Scale(field, _with_units(f"Change in {target}", field.attrs))
    symbols = [symbol("not reached", "o", "white", MUTED, markersize=2.5)] * (not field.all())
    note = f"Shock: {response.attrs.get('shock', source)}."
    if not field.any():
        note += f" It does not reach {target} within {counted(field['step'].max().item(), 'step')}."
    # The view closes in on the places that the shock reaches.
    reached = (field != 0).any("step").values | (not field.any())
    extent, panels = extent_of(lat[reached], lon[reached]), field.sizes["step"]
    columns = (
        2 if panels <= 2 or panels == 4 or extent.east - extent.west > 150 else 4 if panels in (7, 8) else 3
    )
    margins = margins_for(extent)
    body = body_for(extent, panel_width(columns, margins.left), 160)
    headings = [Heading(f"Step {step}") for step in field["step"].values]
    figure, axes = stage_panels(
        f"Response of {target} to a shock in {source}",
        headings,
        columns,
        body,
        Key(scale, symbols, note),
        margins=margins,
        projection=projection_for(extent),
    )
    for ax, values in zip(axes, field.values, strict=True):
        basemap = Basemap(ax, extent)
        diameter, moved = basemap.marker_diameter(lat, lon, largest=7), values != 0
        hollow = {"edgecolors": MUTED, "linewidths": 0.3, "clip_on": True}
        basemap.dots(lat[~moved], lon[~moved], min(diameter / 2.5, 2.5), "white", **hollow)
        basemap.dots(lat[moved], lon[moved], diameter, scale(values[moved]), gid="discs")
    if not extent.pole:
        share_labels(axes, columns)
    return figure


def _with_units(name: str, attrs: dict) -> str:
    return name if attrs.get("units", "1") == "1" else f"{name} ({attrs['units']})"
