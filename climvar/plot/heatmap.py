"""The heatmap of effects: a row for each target, a column for each source."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from climvar.model.result import Fit
from climvar.plot._drawing.canvas import (
    Heading,
    Margins,
    axes_size,
    make_axes,
    make_panels,
    panel_width,
    share_labels,
)
from climvar.plot._drawing.labels import escape_math, format_number, text_size, wrap_names
from climvar.plot._drawing.legend import Legend, legend_entry
from climvar.plot._drawing.link_summary import (
    SIGNIFICANT_LABEL,
    all_variables,
    effect_scale,
    link_table,
    link_tables,
    summarize_links,
)
from climvar.plot._drawing.style import FAINT, INK, MUTED, SMALL_SIZE, ColorScale, style_axes, text_color_on

# The sides of cells, in points.
_MIN_CELL_FOR_NUMBERS, _MIN_CELL = 22.0, 7.5
_AXIS_LABEL_SPACE = 19.0
_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2


def heatmap(fit: Fit, lag: int = 1, *, ax: Axes | None = None) -> Axes:
    """Draw the `effect` of each source (column) on each target (row) at a lag.

    Cells with q ≤ 0.05 are framed. White cells were not selected. The diagonal holds the own lags.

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
    >>> heatmap(fit).get_xlabel()
    'source (driver)'
    """
    links, scale, names = link_table(fit, lag), effect_scale([fit]), fit.variables
    cell = float(np.clip(190 / len(names), 13, _largest_cell(names)))
    labels = _labels(names, cell)
    heading = Heading(f"Effects at lag {lag}", summarize_links(links))
    ax = make_axes(ax, (cell * len(names),) * 2, _margins(labels, cell), heading, _legend(scale, [links]))
    _draw(ax, names, labels, links, scale)
    return ax


def heatmaps(fits: Mapping[str, Fit], lag: int = 1) -> Figure:
    """Draw a `heatmap` for each of several fits, with one colour scale and one order of variables.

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
    >>> [ax.get_title() for ax in heatmaps({"North": fit, "South": fit}).axes]
    ['North', 'South']
    """
    tables = link_tables(fits, lag)
    names, scale = all_variables(fits.values()), effect_scale(fits.values())
    for columns in (2, 1) if len(tables) in (1, 2, 4) else (3, 2, 1):
        labels = _labels(names, panel_width(columns, 95) / len(names))
        cell = min(panel_width(columns, _margins(labels, 0).left) / len(names), _largest_cell(names))
        if cell >= _MIN_CELL:
            break
    headings = [Heading(title, summarize_links(links)) for title, links in tables.items()]
    size, legend = (cell * len(names),) * 2, _legend(scale, tables.values())
    figure, panels = make_panels(
        f"Effects at lag {lag}", headings, columns, size, legend, margins=_margins(labels, cell)
    )
    for ax, links in zip(panels, tables.values(), strict=True):
        _draw(ax, names, labels, links, scale)
    share_labels(panels, columns)
    return figure


def _largest_cell(names: Sequence[str]) -> float:
    """The largest side of a cell. With few variables it grows, so that the axis label fits beside the matrix."""
    return max(30, 76 / len(names))


def _labels(names: Sequence[str], cell: float) -> list[str]:
    """Wrapped names. Taller rows allow narrower labels on more lines."""
    return wrap_names(names, 75 if cell >= 15 else 150, SMALL_SIZE, 3 if cell >= 24 else 2)


def _widest_label(labels: Sequence[str]) -> float:
    return max(text_size(label, SMALL_SIZE)[0] for label in labels)


def _needs_rotation(labels: Sequence[str], cell: float) -> bool:
    return _widest_label(labels) > cell - 2


def _margins(labels: Sequence[str], cell: float) -> Margins:
    label_height = max(text_size(label, SMALL_SIZE)[1] for label in labels)
    return Margins(
        _widest_label(labels) + _AXIS_LABEL_SPACE,
        (_widest_label(labels) if _needs_rotation(labels, cell) else label_height) + _AXIS_LABEL_SPACE,
    )


def _legend(scale: ColorScale, tables: Iterable[pd.DataFrame]) -> Legend:
    entries = [
        legend_entry(SIGNIFICANT_LABEL, "s", markersize=6.5, markeredgewidth=1.2),
        legend_entry("only selected", "s", scale(scale.limit / 9), "none", markersize=7),
        legend_entry("not selected", "s", "white", FAINT, markersize=7),
    ]
    own_only = all(links["own"].all() for links in tables)
    return Legend(scale, () if own_only else entries, "The diagonal holds own lags, which are not tested.")


def _draw(
    ax: Axes, names: Sequence[str], labels: Sequence[str], links: pd.DataFrame, scale: ColorScale
) -> None:
    count = len(names)
    cell = axes_size(ax).min() / count
    cells = np.column_stack([pd.Index(names).get_indexer(links[end]) for end in ("source", "target")])
    selected, significant = links["selected"].to_numpy(), links["significant"].to_numpy()
    effects = np.full((count, count), np.nan)
    effects[cells[selected, 1], cells[selected, 0]] = links["effect"][selected]

    borders = np.arange(count + 1) - 0.5
    ax.pcolormesh(borders, borders, effects, cmap=scale.colors, norm=scale.norm)
    grid_lines = [[(at, -0.5), (at, count - 0.5)] for at in borders[1:-1]]
    grid = LineCollection(
        [*grid_lines, *(np.fliplr(line) for line in grid_lines)], colors="#e9ebee", linewidths=0.5
    )
    ax.add_collection(grid)
    # A white inner frame keeps the dark frame visible on a dark cell.
    frame_width = min(1.3, cell / 8)
    for color, inset in (("white", 1.1 * frame_width), (INK, 0.5 * frame_width)):
        corners = cells[significant, None] + _CORNERS * (1 - 2 * inset / cell)
        frames = PolyCollection(list(corners), facecolors="none", edgecolors=color, linewidths=frame_width)
        frames.set(joinstyle="miter", zorder=3, gid="significant")
        ax.add_collection(frames)

    if cell >= _MIN_CELL_FOR_NUMBERS and scale.limit >= 0.1:
        for (x, y), effect in zip(cells[selected], links["effect"][selected], strict=True):
            digits = format_number(effect, ".2f" if abs(effect) < 10 else ".2g")
            size = min(SMALL_SIZE, cell / 4)
            ax.text(
                x, y, digits, size=size, color=text_color_on(scale(effect)), ha="center", va="center_baseline"
            )

    ax.set(xlim=borders[[0, -1]], ylim=borders[[-1, 0]], aspect="equal")
    ax.grid(False)
    style_axes(ax, "source (driver)", "target (response)", boxed=True)
    ax.tick_params(length=0, pad=3, labelsize=min(SMALL_SIZE, 0.9 * cell), color=MUTED)
    texts = [escape_math(label) for label in labels]
    ax.set_yticks(range(count), texts)
    ax.set_xticks(
        range(count), texts, rotation=90 if _needs_rotation(labels, cell) else 0, multialignment="right"
    )
