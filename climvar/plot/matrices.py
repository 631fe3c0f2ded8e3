"""Heatmaps of the effects: a row for each target, a column for each source."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from climvar.model.result import Fit
from climvar.plot.key import Key, symbol
from climvar.plot.links import (
    SIGNIFICANCE_LEVEL,
    all_variables,
    effect_scale,
    finding,
    link_table,
    link_tables,
)
from climvar.plot.stage import Heading, Margins, panel_width, share_labels, size_of, stage, stage_panels
from climvar.plot.style import FAINT, INK, MUTED, SMALL_SIZE, Scale, ink_on, style_axes
from climvar.plot.text import literal, number, text_size, wrapped_names

_CELL_FOR_NUMBERS, _SMALLEST_CELL = 22.0, 7.5
_AXIS_LABEL = 19.0
_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2


def heatmap(fit: Fit, lag: int = 1, *, ax: Axes | None = None) -> Axes:
    """Draw the `effect` of each source (column) on each target (row) at a lag.

    Cells with q ≤ 0.05 are framed. White cells were not selected. The diagonal holds the own lags.

    >>> import climvar
    >>> fit = climvar.fit(climvar.simulate(10, 2, 100).data)
    >>> heatmap(fit).get_xlabel()
    'source (driver)'
    """
    links, scale, names = link_table(fit, lag), effect_scale([fit]), fit.variables
    cell = float(np.clip(190 / len(names), 13, _largest_cell(names)))
    labels = _labels(names, cell)
    heading = Heading(f"Effects at lag {lag}", finding(links))
    ax = stage(ax, (cell * len(names),) * 2, _margins(labels, cell), heading, _key(scale, [links]))
    _draw(ax, names, labels, links, scale)
    return ax


def heatmaps(fits: Mapping[str, Fit], lag: int = 1) -> Figure:
    """Draw a `heatmap` for each of {title: fit}, with one colour scale and one order of variables."""
    tables = link_tables(fits, lag)
    names, scale = all_variables(fits.values()), effect_scale(fits.values())
    for columns in (2, 1) if len(tables) in (1, 2, 4) else (3, 2, 1):
        labels = _labels(names, panel_width(columns, 95) / len(names))
        cell = min(panel_width(columns, _margins(labels, 0).left) / len(names), _largest_cell(names))
        if cell >= _SMALLEST_CELL:
            break
    headings = [Heading(title, finding(links)) for title, links in tables.items()]
    body, key = (cell * len(names),) * 2, _key(scale, tables.values())
    figure, panels = stage_panels(
        f"Effects at lag {lag}", headings, columns, body, key, margins=_margins(labels, cell)
    )
    for ax, links in zip(panels, tables.values(), strict=True):
        _draw(ax, names, labels, links, scale)
    share_labels(panels, columns)
    return figure


def _largest_cell(names: Sequence[str]) -> float:
    """Even a single cell has to be as tall as the label of its axis."""
    return max(30, 76 / len(names))


def _labels(names: Sequence[str], cell: float) -> list[str]:
    """Names on two lines where the rows are tall enough."""
    return wrapped_names(names, 75 if cell >= 15 else 150, SMALL_SIZE, 3 if cell >= 24 else 2)


def _longest(labels: Sequence[str]) -> float:
    return max(text_size(label, SMALL_SIZE)[0] for label in labels)


def _upright(labels: Sequence[str], cell: float) -> bool:
    return _longest(labels) > cell - 2


def _margins(labels: Sequence[str], cell: float) -> Margins:
    level = max(text_size(label, SMALL_SIZE)[1] for label in labels)
    return Margins(
        _longest(labels) + _AXIS_LABEL, (_longest(labels) if _upright(labels, cell) else level) + _AXIS_LABEL
    )


def _key(scale: Scale, tables: Iterable[pd.DataFrame]) -> Key:
    symbols = [
        symbol(SIGNIFICANCE_LEVEL, "s", markersize=6.5, markeredgewidth=1.2),
        symbol("only selected", "s", scale(scale.limit / 9), "none", markersize=7),
        symbol("not selected", "s", "white", FAINT, markersize=7),
    ]
    own_only = all(links["own"].all() for links in tables)
    return Key(scale, () if own_only else symbols, "The diagonal holds own lags, which are not tested.")


def _draw(ax: Axes, names: Sequence[str], labels: Sequence[str], links: pd.DataFrame, scale: Scale) -> None:
    count = len(names)
    cell = size_of(ax).min() / count
    spots = np.column_stack([pd.Index(names).get_indexer(links[end]) for end in ("source", "target")])
    selected, significant = links["selected"].to_numpy(), links["significant"].to_numpy()
    effects = np.full((count, count), np.nan)
    effects[spots[selected, 1], spots[selected, 0]] = links["effect"][selected]

    borders = np.arange(count + 1) - 0.5
    ax.pcolormesh(borders, borders, effects, cmap=scale.colors, norm=scale.norm)
    rules = [[(at, -0.5), (at, count - 0.5)] for at in borders[1:-1]]
    grid = LineCollection([*rules, *(np.fliplr(rule) for rule in rules)], colors="#e9ebee", linewidths=0.5)
    ax.add_collection(grid)
    # The white inner frame sets the dark one off from a dark cell.
    thick = min(1.3, cell / 8)
    for color, inset in (("white", 1.1 * thick), (INK, 0.5 * thick)):
        corners = spots[significant, None] + _CORNERS * (1 - 2 * inset / cell)
        frames = PolyCollection(list(corners), facecolors="none", edgecolors=color, linewidths=thick)
        frames.set(joinstyle="miter", zorder=3, gid="significant")
        ax.add_collection(frames)

    if cell >= _CELL_FOR_NUMBERS and scale.limit >= 0.1:
        for (x, y), effect in zip(spots[selected], links["effect"][selected], strict=True):
            digits = number(effect, ".2f" if abs(effect) < 10 else ".2g")
            size = min(SMALL_SIZE, cell / 4)
            ax.text(x, y, digits, size=size, color=ink_on(scale(effect)), ha="center", va="center_baseline")

    ax.set(xlim=borders[[0, -1]], ylim=borders[[-1, 0]], aspect="equal")
    ax.grid(False)
    style_axes(ax, "source (driver)", "target (response)", boxed=True)
    ax.tick_params(length=0, pad=3, labelsize=min(SMALL_SIZE, 0.9 * cell), color=MUTED)
    texts = [literal(label) for label in labels]
    ax.set_yticks(range(count), texts)
    ax.set_xticks(range(count), texts, rotation=90 if _upright(labels, cell) else 0, multialignment="right")
