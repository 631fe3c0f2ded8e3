"""New figures and axes, with space for a heading and a legend.

The layout is computed in points before drawing. That is several times faster than a layout engine, and
lets arrowheads and labels be placed at their true size.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D, Bbox, ScaledTranslation, Transform

from climvar.core.errors import InputError
from climvar.plot._drawing.labels import escape_math, text_size, wrap_text
from climvar.plot._drawing.legend import Legend
from climvar.plot._drawing.style import (
    COLUMN_WIDTH,
    INK,
    MUTED,
    PAGE_WIDTH,
    POINTS_PER_INCH,
    SMALL_SIZE,
    TITLE_SIZE,
)

PAD, GUTTER = 5.0, 10.0
_MIN_HEADING_WIDTH = 100.0
_pyplot_disabled = ContextVar("figures_without_pyplot", default=False)


class Margins(NamedTuple):
    """The space in points beside the plot area, for ticks and axis labels."""

    left: float = 0
    bottom: float = 0
    right: float = 0


NO_MARGINS = Margins()


@dataclass(frozen=True)
class Heading:
    """A title, and a subtitle in smaller type that usually states the figure's result."""

    title: str
    subtitle: str = ""

    def height(self, width: float) -> float:
        """The height in points that it needs when `width` points wide."""
        title, subtitle = self._lines(width)
        return text_size(title, TITLE_SIZE)[1] + text_size(subtitle, SMALL_SIZE)[1] + 4

    def draw(self, ax: Axes, width: float, shift: float = 0) -> None:
        """Write it above `ax`, `shift` points right of its middle."""
        title, subtitle = self._lines(width)
        rise = text_size(subtitle, SMALL_SIZE)[1] + 5.5
        text = ax.set_title(escape_math(title), y=1, fontsize=TITLE_SIZE, color=INK)
        text.set_transform(ax.transAxes + _offset(ax, shift, rise))
        anchor = partial(_subtitle_anchor, ax, rise)
        ax.annotate(
            escape_math(subtitle),
            (0.5, 1),
            (shift, 3),
            anchor,
            "offset points",
            ha="center",
            va="bottom",
            size=SMALL_SIZE,
            color=MUTED,
        )

    def _lines(self, width: float) -> tuple[str, str]:
        return wrap_text(self.title, width, TITLE_SIZE, 3), wrap_text(self.subtitle, width, SMALL_SIZE, 3)


@contextmanager
def without_pyplot() -> Iterator[None]:
    """Inside the block, new figures involve no backend and are not kept by pyplot."""
    token = _pyplot_disabled.set(True)
    try:
        yield
    finally:
        _pyplot_disabled.reset(token)


def make_axes(
    ax: Axes | None,
    size: tuple[float, float],
    margins: Margins,
    heading: Heading,
    legend: Legend,
    projection: Any = None,
) -> Axes:
    """Set up the axes of a single-panel figure, with a heading above and a legend below.

    Parameters
    ----------
    ax : Axes or None
        The caller's axes, which shrink to make room unless a layout engine places them. None makes a figure.
    size : tuple of float
        The width and height in points of a new figure's plot area.
    margins : Margins
        The space for ticks and axis labels.
    heading : Heading
        The text above the axes.
    legend : Legend
        The block below the axes.
    projection : cartopy.crs.Projection, optional
        The projection of new axes.

    Returns
    -------
    Axes
        Empty axes to draw the data on.
    """
    if ax is None:
        width = max(margins.left + size[0] + margins.right, COLUMN_WIDTH - 2 * PAD)
        space_below = margins.bottom + PAD + legend.height(width)
        figure = _new_figure(width + 2 * PAD, heading.height(width) + size[1] + space_below + 2 * PAD)
        left = PAD + (width - size[0] + margins.left - margins.right) / 2
        ax = _add_axes(figure, (left, PAD + space_below, *size), projection)
    elif not isinstance(ax, Axes):
        raise InputError(f"ax has to be one matplotlib Axes, not a {type(ax).__name__}.")
    else:
        width = axes_size(ax)[0]
        if ax.figure.get_layout_engine() is None:  # type: ignore[union-attr]
            _shrink(ax, margins, heading.height(width), legend.height(width))
    shift = (margins.right - margins.left) / 2
    heading.draw(ax, width, shift)
    legend.draw(
        ax, _points_from(ax, (0.5, 0), ax.transAxes) + _offset(ax, shift, -margins.bottom - PAD), width
    )
    return ax


def make_panels(
    title: str,
    headings: Sequence[Heading],
    columns: int,
    size: tuple[float, float],
    legend: Legend,
    *,
    margins: Margins = NO_MARGINS,
    projection: Any = None,
) -> tuple[Figure, list[Axes]]:
    """Make a figure of equal panels, with one title and one legend.

    Parameters
    ----------
    title : str
        The figure's title.
    headings : sequence of Heading
        One for each panel, row by row.
    columns : int
        The largest number of panels in a row.
    size : tuple of float
        The width and height in points of each panel's plot area.
    legend : Legend
        The block below the panels.
    margins : Margins, optional
        The space for ticks and axis labels, round the grid as a whole.
    projection : cartopy.crs.Projection, optional
        The projection of every panel.

    Returns
    -------
    figure : Figure
    panels : list of Axes
    """
    columns, rows = min(columns, len(headings)), ceil(len(headings) / columns)
    column_width = max(size[0], _MIN_HEADING_WIDTH) + GUTTER
    row_height = max(heading.height(column_width - PAD) for heading in headings) + size[1] + PAD
    left = max(margins.left - (column_width - size[0]) / 2, 0)
    width = max(left + columns * column_width, COLUMN_WIDTH - 2 * PAD)
    title = wrap_text(title, width, TITLE_SIZE + 1, 3)
    space_below = PAD + legend.height(width)
    height = space_below + margins.bottom + rows * row_height + text_size(title, TITLE_SIZE + 1)[1] + 2 * PAD
    figure = _new_figure(width + 2 * PAD, height)
    figure.suptitle(escape_math(title), y=1 - PAD / height, fontsize=TITLE_SIZE + 1, color=INK)

    panels = []
    for position, heading in enumerate(headings):
        row, column = divmod(position, columns)
        middle = PAD + (width + left) / 2 + (column - (columns - 1) / 2) * column_width
        bottom = space_below + margins.bottom + (rows - 1 - row) * row_height + PAD
        panels.append(_add_axes(figure, (middle - size[0] / 2, bottom, *size), projection))
        heading.draw(panels[-1], column_width - PAD)
    legend.draw(panels[-1], _points_from(panels[-1], (0.5, space_below / height), figure.transFigure), width)
    return figure, panels


def share_labels(panels: Sequence[Axes], columns: int) -> None:
    """Keep ticks and labels only along the left and the bottom of a grid of panels."""
    for position, ax in enumerate(panels):
        ax.yaxis.set_visible(position % columns == 0)
        ax.xaxis.set_visible(position + columns >= len(panels))


def panel_width(columns: int, left: float = 0) -> float:
    """The width in points of each plot area when `columns` panels and a `left` margin fill the page."""
    return (PAGE_WIDTH - 2 * PAD - left) / columns - GUTTER


def axes_size(ax: Axes) -> np.ndarray:
    """The width and height of axes in points."""
    pixels = ax.get_position().transformed(ax.figure.transSubfigure).size
    return np.array(pixels) * POINTS_PER_INCH / ax.figure.dpi


def _subtitle_anchor(ax: Axes, rise: float, renderer: RendererBase) -> Bbox:
    """The box that the subtitle sits on: the axes, or the title if the caller's set_title has lowered it."""
    baseline = ax.title.get_transform().transform(ax.title.get_position())[1]
    if (baseline - ax.bbox.y1) * POINTS_PER_INCH / ax.figure.dpi > rise - 1 or not ax.get_title():
        return ax.bbox
    return Bbox([ax.bbox.p0, (ax.bbox.x1, ax.title.get_window_extent(renderer).y1)])


def _new_figure(width: float, height: float) -> Figure:
    options: dict[str, Any] = {
        "figsize": (width / POINTS_PER_INCH, height / POINTS_PER_INCH),
        "layout": "none",
    }
    if not _pyplot_disabled.get():
        # Through pyplot, notebooks and plt.show() see the figure. Importing it late leaves the backend alone.
        from matplotlib import pyplot

        try:
            return pyplot.figure(dpi=150, facecolor="white", **options)
        except ImportError:
            pass  # The configured backend needs a display, and the figure can be saved without one.
    return Figure(dpi=150, facecolor="white", **options)


def _add_axes(figure: Figure, points: tuple[float, float, float, float], projection: Any) -> Axes:
    left, bottom, width, height = np.array(points) / np.tile(figure.get_size_inches() * POINTS_PER_INCH, 2)
    return figure.add_axes((left, bottom, width, height), projection=projection, facecolor="white")


def _shrink(ax: Axes, margins: Margins, above: float, below: float) -> None:
    """Take room from the axes' own box, as a colour bar does. Subplots have some margin already."""
    box, size = ax.get_position(original=True), axes_size(ax)
    lower = np.minimum([max(margins.left - 24, 0), max(margins.bottom + below - 8, 0)], 0.62 * size)
    upper = np.minimum([margins.right, max(above - 14, 0)], 0.2 * size)
    ax.set_position(Bbox([box.p0 + lower / size * box.size, box.p1 - upper / size * box.size]))
    ax.set_in_layout(True)


def _points_from(ax: Axes, origin: tuple[float, float], transform: Any) -> Transform:
    return (
        Affine2D().scale(1 / POINTS_PER_INCH)
        + ax.figure.dpi_scale_trans
        + ScaledTranslation(*origin, transform)
    )


def _offset(ax: Axes, right: float, up: float) -> Transform:
    return ScaledTranslation(right / POINTS_PER_INCH, up / POINTS_PER_INCH, ax.figure.dpi_scale_trans)
