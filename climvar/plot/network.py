"""The variable network: nodes on a circle, and an arrow from each source to its target."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PolyCollection
from matplotlib.figure import Figure

from climvar.model.result import Fit
from climvar.plot._drawing import network_links
from climvar.plot._drawing.canvas import PAD, Heading, Margins, axes_size, make_axes, make_panels, panel_width
from climvar.plot._drawing.footnotes import Footnotes
from climvar.plot._drawing.labels import escape_math, text_size
from climvar.plot._drawing.legend import Legend, legend_entry
from climvar.plot._drawing.link_summary import (
    all_variables,
    effect_scale,
    evidence_label,
    lag_name,
    link_table,
    link_tables,
    panels_lag_name,
    shown_links,
    summarize_links,
)
from climvar.plot._drawing.node_layout import NodeLayout, layout_nodes
from climvar.plot._drawing.style import COLUMN_WIDTH, FAINT, INK, MUTED, SMALL_SIZE, ColorScale, text_color_on

_SHORT_NAME = 28  # points: fits inside a node
_SQUARE = 0.9 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])  # in node radii


def network(fit: Fit, lag: int = 1, *, ax: Axes | None = None, same_step: bool = False) -> Axes:
    """Draw which variable drives which at a lag.

    Arrows run from source to target and are coloured by `effect`. Thick ones have evidence at the fit's
    `significance`; thin dashed ones were selected but lack it. A striped arrow has no one sign over the map.
    A node's fill is the effect of the variable's own past, and drivers are squares.

    Parameters
    ----------
    fit : Fit
        The result of `climvar.fit` or `climvar.load`.
    lag : int, default 1
        The lag to show, from 1 to `fit.lags`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made at print size.
    same_step : bool, default False
        Whether to join with a band the pairs of `fit.same_step()` that have evidence.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import climvar
    >>> fit = climvar.fit(climvar.simulate(10, 2, 100).data)
    >>> network(fit).get_title()
    'Variable network, lag of 1 month'
    """
    links, scale = link_table(fit, lag), effect_scale([fit])
    names, callers_axes = fit.variables, ax is not None
    crowded = len(names) > 24 or (len(names) > 8 and _widest_name(names) > _SHORT_NAME)
    width = 400.0 if crowded else 320.0 if len(names) > 14 else COLUMN_WIDTH - 2 * PAD
    layout, size = _layout_and_size(names, width)
    pairs, footnotes = network_links.same_step_pairs(fit, same_step), Footnotes(shown_links(links)["caution"])
    heading = Heading(f"Variable network, lag of {lag_name(fit, lag)}", summarize_links(fit, links))
    legend = _legend([fit], scale, links, pairs if same_step else None, footnotes)
    ax = make_axes(ax, size, Margins(), heading, legend)
    layout = layout_nodes(names, *axes_size(ax)) if callers_axes else layout
    _draw_nodes(ax, layout, names, fit, links, scale)
    network_links.draw_links(ax, layout, names, links, scale, footnotes)
    network_links.draw_same_step(ax, layout, names, pairs)
    return ax


def networks(fits: Mapping[str, Fit], lag: int = 1, *, same_step: bool = False) -> Figure:
    """Draw a `network` for each of several fits, with one colour scale and one layout.

    Parameters
    ----------
    fits : mapping of str to Fit
        Each panel's title and fit.
    lag : int, default 1
        The lag to show, from 1 up. Every fit must have it.
    same_step : bool, default False
        As in `network`.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure, with one axes for each fit.

    Examples
    --------
    >>> import climvar
    >>> fit = climvar.fit(climvar.simulate(10, 2, 100).data)
    >>> [ax.get_title() for ax in networks({"North": fit, "South": fit}).axes]
    ['North', 'South']
    """
    tables = link_tables(fits, lag)
    names, scale = all_variables(fits.values()), effect_scale(fits.values())
    needs_width = (
        len(names) > 14 or (len(names) > 6 and _widest_name(names) > _SHORT_NAME) or _widest_name(names) > 70
    )
    columns = 2 if needs_width or len(tables) in (1, 2, 4) else 3
    layout, size = _layout_and_size(names, panel_width(columns))
    panel_fits, every_link = list(fits.values()), pd.concat(tables.values())
    headings = [
        Heading(title, summarize_links(fit, tables[title]))
        for title, fit in zip(tables, panel_fits, strict=True)
    ]
    pairs = [network_links.same_step_pairs(fit, same_step) for fit in panel_fits]
    footnotes = Footnotes(shown_links(every_link)["caution"])
    legend = _legend(panel_fits, scale, every_link, pd.concat(pairs) if same_step else None, footnotes)
    title = f"Variable networks, lag of {panels_lag_name(panel_fits, lag)}"
    figure, panels = make_panels(title, headings, columns, size, legend)

    for ax, fit, links, own_pairs in zip(panels, panel_fits, tables.values(), pairs, strict=True):
        _draw_nodes(ax, layout, names, fit, links, scale)
        network_links.draw_links(ax, layout, names, links, scale, footnotes)
        network_links.draw_same_step(ax, layout, names, own_pairs)
    return figure


def _widest_name(names: Sequence[str]) -> float:
    return max(text_size(name, SMALL_SIZE)[0] for name in names)


def _layout_and_size(names: Sequence[str], width: float) -> tuple[NodeLayout, tuple[float, float]]:
    """The layout for a width, and the size of a plot area just tall enough for it."""
    side = min(width, 70 + 20 * len(names) + 1.5 * _widest_name(names))
    layout = layout_nodes(names, side, side)
    return layout, (width, max(layout.top - layout.bottom + 2 * PAD, 50))


def _legend(
    fits: Sequence[Fit],
    scale: ColorScale,
    links: pd.DataFrame,
    pairs: pd.DataFrame | None,
    footnotes: Footnotes,
) -> Legend:
    """The legend for these links, and for the same-step `pairs` if they were asked for."""
    evidence = evidence_label(fits)
    entries = [
        *network_links.link_entries(links, evidence),
        legend_entry("fill: own lag", "o", FAINT, MUTED, markersize=7),
    ]
    if any(fit.drivers for fit in fits):
        entries.append(legend_entry("driver: a source only", "s", "white", INK, markersize=7))
    if pairs is None:
        return Legend(scale, entries, footnotes.text)
    note = (
        f"Bands join variables that move together within a step ({evidence}); width is their partial correlation."
        if len(pairs)
        else f"No same-step dependence has {evidence}."
    )
    return Legend(
        scale, entries + network_links.same_step_entries(pairs), f"{note}\n{footnotes.text}".strip()
    )


def _draw_nodes(
    ax: Axes, layout: NodeLayout, names: Sequence[str], fit: Fit, links: pd.DataFrame, scale: ColorScale
) -> None:
    """Frame the axes, and draw those of `names` that the fit has."""
    width, height = axes_size(ax)
    middle = (layout.top + layout.bottom) / 2
    ax.set(xlim=(-width / 2, width / 2), ylim=(middle - height / 2, middle + height / 2), aspect="equal")
    ax.set_axis_off()

    own = links[links["own"] & links["selected"]]
    fills = np.ones((len(names), 4))
    fills[pd.Index(names).get_indexer(own["source"])] = scale(own["effect"])
    targets, drivers = np.isin(names, fit.model.targets), np.isin(names, fit.drivers)
    diameter = 2 * layout.node_radius
    nodes = EllipseCollection(
        diameter, diameter, 0, units="xy", offsets=layout.centers[targets], offset_transform=ax.transData
    )
    nodes.set(facecolor=fills[targets], edgecolor=MUTED, linewidth=0.6, zorder=3, gid="nodes", clip_on=False)
    ax.add_collection(nodes, autolim=False)
    if drivers.any():
        squares = PolyCollection(list(layout.centers[drivers, None] + layout.node_radius * _SQUARE))
        squares.set(facecolor="white", edgecolor=INK, linewidth=0.8, zorder=3, gid="drivers", clip_on=False)
        ax.add_collection(squares, autolim=False)
    for position in np.flatnonzero(targets | drivers):
        label = layout.labels[position]
        ax.text(
            label.x,
            label.y,
            escape_math(label.text),
            size=label.size,
            ha=label.horizontal,
            va=label.vertical,
            rotation=label.rotation,
            rotation_mode=None if label.rotation is None else "anchor",
            color=text_color_on(fills[position]) if layout.labels_inside else INK,
            zorder=4,
        )
