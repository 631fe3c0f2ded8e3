"""The variable network: nodes on a circle, and an arrow from each source to its target."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from climvar.model.result import Fit
from climvar.plot._drawing.arrows import draw_arrows
from climvar.plot._drawing.canvas import PAD, Heading, Margins, axes_size, make_axes, make_panels, panel_width
from climvar.plot._drawing.labels import escape_math, text_size
from climvar.plot._drawing.legend import Legend, legend_entry
from climvar.plot._drawing.link_summary import (
    SIGNIFICANT_LABEL,
    all_variables,
    effect_scale,
    link_table,
    link_tables,
    summarize_links,
)
from climvar.plot._drawing.node_layout import NodeLayout, layout_nodes
from climvar.plot._drawing.style import COLUMN_WIDTH, FAINT, INK, MUTED, SMALL_SIZE, ColorScale, text_color_on

_SHORT_NAME = 28  # points: fits inside a node


class _ArrowStyle(NamedTuple):
    """How the links with one combination of `selected` and `significant` are drawn."""

    selected: bool
    significant: bool
    label: str
    width: float
    dashes: str | tuple


# In drawing order: the last lies on top.
_ARROW_STYLES = (
    _ArrowStyle(True, False, "only selected", 0.9, (0, (5, 2))),
    _ArrowStyle(False, True, f"{SIGNIFICANT_LABEL}, not selected", 1.0, (0, (1, 1.4))),
    _ArrowStyle(True, True, SIGNIFICANT_LABEL, 1.9, "solid"),
)


def network(fit: Fit, lag: int = 1, *, ax: Axes | None = None) -> Axes:
    """Draw which variable drives which at a lag.

    Arrows run from source to target and are coloured by `effect`. Thick ones have q ≤ 0.05; thin dashed ones
    were selected but lack that evidence. A node's fill is the effect of the variable's own past.

    Parameters
    ----------
    fit : Fit
        The result of `climvar.fit` or `climvar.load`.
    lag : int, default 1
        The lag to show, from 1 to `fit.lags`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made at print size.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import climvar
    >>> fit = climvar.fit(climvar.simulate(10, 2, 100).data)
    >>> network(fit).get_title()
    'Variable network, lag 1'
    """
    links, scale = link_table(fit, lag), effect_scale([fit])
    names, callers_axes = fit.variables, ax is not None
    crowded = len(names) > 24 or (len(names) > 8 and _widest_name(names) > _SHORT_NAME)
    width = 400.0 if crowded else 320.0 if len(names) > 14 else COLUMN_WIDTH - 2 * PAD
    layout, size = _layout_and_size(names, width)
    ax = make_axes(
        ax,
        size,
        Margins(),
        Heading(f"Variable network, lag {lag}", summarize_links(links)),
        _legend(scale, [links]),
    )
    _draw(ax, layout_nodes(names, *axes_size(ax)) if callers_axes else layout, names, links, scale)
    return ax


def networks(fits: Mapping[str, Fit], lag: int = 1) -> Figure:
    """Draw a `network` for each of several fits, with one colour scale and one layout.

    Parameters
    ----------
    fits : mapping of str to Fit
        Each panel's title and fit.
    lag : int, default 1
        The lag to show, from 1 up. Every fit must have it.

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
    headings = [Heading(title, summarize_links(links)) for title, links in tables.items()]
    legend = _legend(scale, tables.values())
    figure, panels = make_panels(f"Variable networks, lag {lag}", headings, columns, size, legend)

    for ax, links in zip(panels, tables.values(), strict=True):
        _draw(ax, layout, names, links, scale)
    return figure


def _widest_name(names: Sequence[str]) -> float:
    return max(text_size(name, SMALL_SIZE)[0] for name in names)


def _layout_and_size(names: Sequence[str], width: float) -> tuple[NodeLayout, tuple[float, float]]:
    """The layout for a width, and the size of a plot area just tall enough for it."""
    side = min(width, 70 + 20 * len(names) + 1.5 * _widest_name(names))
    layout = layout_nodes(names, side, side)
    return layout, (width, max(layout.top - layout.bottom + 2 * PAD, 50))


def _legend(scale: ColorScale, tables: Iterable[pd.DataFrame]) -> Legend:
    links = pd.concat(tables)
    entries = [
        legend_entry(style.label, edge=MUTED, linestyle=style.dashes, linewidth=style.width)
        for style in sorted(_ARROW_STYLES, reverse=True)
        if not links["own"].all() and (style.selected or (links["significant"] & ~links["selected"]).any())
    ]
    return Legend(scale, [*entries, legend_entry("fill: own lag", "o", FAINT, MUTED, markersize=7)])


def _draw(ax: Axes, layout: NodeLayout, names: Sequence[str], links: pd.DataFrame, scale: ColorScale) -> None:
    width, height = axes_size(ax)
    middle = (layout.top + layout.bottom) / 2
    ax.set(xlim=(-width / 2, width / 2), ylim=(middle - height / 2, middle + height / 2), aspect="equal")
    ax.set_axis_off()
    _draw_links(ax, layout, names, links, scale)
    _draw_nodes(ax, layout, names, links, scale)


def _draw_links(
    ax: Axes, layout: NodeLayout, names: Sequence[str], links: pd.DataFrame, scale: ColorScale
) -> None:
    shown = links[~links["own"] & (links["selected"] | links["significant"])].sort_values("effect", key=abs)
    ends = set(zip(shown["source"], shown["target"], strict=True))
    for order, style in enumerate(_ARROW_STYLES):
        group = shown[(shown["selected"] == style.selected) & (shown["significant"] == style.significant)]
        paths = [
            layout.arrow_path(names.index(source), names.index(target), two_way=(target, source) in ends)
            for source, target in zip(group["source"], group["target"], strict=True)
        ]
        colors = scale(group["effect"]) if style.selected else [MUTED] * len(group)
        # Weak links without evidence are thinner, so that a dense network still shows its strong ones.
        widths = style.width * (
            1 if style.significant else 0.4 + 0.6 * np.sqrt(group["effect"].abs() / scale.limit)
        )
        draw_arrows(ax, paths, colors, widths, linestyle=style.dashes, zorder=2 + order / 10)


def _draw_nodes(
    ax: Axes, layout: NodeLayout, names: Sequence[str], links: pd.DataFrame, scale: ColorScale
) -> None:
    own = links[links["own"]].set_index("source")
    present = [position for position, name in enumerate(names) if name in own.index]
    own = own.loc[[names[position] for position in present]]
    fills = np.where(own[["selected"]].to_numpy(), scale(own["effect"]), 1.0)
    diameter = 2 * layout.node_radius
    nodes = EllipseCollection(
        diameter, diameter, 0, units="xy", offsets=layout.centers[present], offset_transform=ax.transData
    )
    nodes.set(facecolor=fills, edgecolor=MUTED, linewidth=0.6, zorder=3, gid="nodes", clip_on=False)
    ax.add_collection(nodes, autolim=False)
    for position, fill in zip(present, fills, strict=True):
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
            color=text_color_on(fill) if layout.labels_inside else INK,
            zorder=4,
        )
