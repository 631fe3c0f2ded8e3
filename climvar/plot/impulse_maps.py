"""Maps of an impulse response: how a shock spreads over time."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from climvar.core.errors import InputError
from climvar.core.geodesy import location_positions
from climvar.plot._drawing.basemap import Basemap, map_margins, map_projection, map_size
from climvar.plot._drawing.canvas import Heading, make_panels, panel_width, share_labels
from climvar.plot._drawing.labels import format_count, with_units
from climvar.plot._drawing.legend import Legend, legend_entry
from climvar.plot._drawing.link_summary import match_variable
from climvar.plot._drawing.map_extent import extent_of
from climvar.plot._drawing.style import MUTED, ColorScale

_MAX_PANELS = 12


def impulse_maps(response: xr.Dataset, target: str) -> Figure:
    """Map how `target` responds to a shock, with a panel for each time step and one colour scale.

    Parameters
    ----------
    response : xarray.Dataset
        The result of `fit.impulse_response`, over (step, location). Of more than 12 steps, 12 evenly spaced
        ones are shown; choose others with `response.sel(step=[1, 2, 6])`.
    target : str
        The responding variable, in any letter case.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure, with one axes for each step shown.

    Examples
    --------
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
        field = field[1:]  # Step 0 is left out if it is the same everywhere.
    count = field.sizes["step"]
    field = field.isel(step=np.linspace(0, count - 1, min(count, _MAX_PANELS)).round().astype(int))

    scale = ColorScale(field, with_units(f"Change in {target}", field.attrs))
    entries = [legend_entry("not reached", "o", "white", MUTED, markersize=2.5)] * (not field.all())
    note = f"Shock: {response.attrs.get('shock', source)}."
    if not field.any():
        note += f" It does not reach {target} within {format_count(field['step'].max().item(), 'step')}."
    # Zoom in on the locations that the shock reaches.
    reached = (field != 0).any("step").values | (not field.any())
    extent, panels = extent_of(lat[reached], lon[reached]), field.sizes["step"]
    columns = (
        2 if panels <= 2 or panels == 4 or extent.east - extent.west > 150 else 4 if panels in (7, 8) else 3
    )
    margins = map_margins(extent)
    size = map_size(extent, panel_width(columns, margins.left), 160)
    headings = [Heading(f"Step {step}") for step in field["step"].values]
    figure, axes = make_panels(
        f"Response of {target} to a shock in {source}",
        headings,
        columns,
        size,
        Legend(scale, entries, note),
        margins=margins,
        projection=map_projection(extent),
    )
    for ax, values in zip(axes, field.values, strict=True):
        basemap = Basemap(ax, extent)
        diameter, changed = basemap.marker_diameter(lat, lon, largest=7), values != 0
        hollow = {"edgecolors": MUTED, "linewidths": 0.3, "clip_on": True}
        basemap.draw_markers(lat[~changed], lon[~changed], min(diameter / 2.5, 2.5), "white", **hollow)
        basemap.draw_markers(lat[changed], lon[changed], diameter, scale(values[changed]), gid="discs")
    if not extent.pole:
        share_labels(axes, columns)
    return figure
