"""Room for a figure's body, heading and key.

Layout is worked out in points before drawing. That is several times quicker than a layout engine, and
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
from climvar.plot.key import Key
from climvar.plot.style import COLUMN, INK, MUTED, PAGE, POINTS_PER_INCH, SMALL_SIZE, TITLE_SIZE
from climvar.plot.text import literal, text_size, wrapped

PAD, GUTTER = 5.0, 10.0
_NARROWEST_HEADING = 100.0
_detached = ContextVar("figures_without_pyplot", default=False)


class Margins(NamedTuple):
    """Room beside a body for its ticks and labels."""

    left: float = 0
    bottom: float = 0
    right: float = 0


NO_MARGINS = Margins()


@dataclass(frozen=True)
class Heading:
    """A title, and under it the finding in smaller type."""

    title: str
    finding: str = ""

    def height(self, width: float) -> float:
        """The room it needs at a width."""
        title, finding = self._lines(width)
        return text_size(title, TITLE_SIZE)[1] + text_size(finding, SMALL_SIZE)[1] + 4

    def draw(self, ax: Axes, width: float, shift: float = 0) -> None:
        """Write it above `ax`, `shift` points right of its middle."""
        title, finding = self._lines(width)
        rise = text_size(finding, SMALL_SIZE)[1] + 5.5
        text = ax.set_title(literal(title), y=1, fontsize=TITLE_SIZE, color=INK)
        text.set_transform(ax.transAxes + _offset(ax, shift, rise))
        anchor = partial(_finding_anchor, ax, rise)
        ax.annotate(
            literal(finding),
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
        return wrapped(self.title, width, TITLE_SIZE, 3), wrapped(self.finding, width, SMALL_SIZE, 3)


@contextmanager
def without_pyplot() -> Iterator[None]:
    """Inside the block, new figures involve no backend and are not kept by pyplot."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


def stage(
    ax: Axes | None,
    body: tuple[float, float],
    margins: Margins,
    heading: Heading,
    key: Key,
    projection: Any = None,
) -> Axes:
    """Axes with a heading and a key: new ones of size `body`, or the caller's, shrunk to make room."""
    if ax is None:
        width = max(margins.left + body[0] + margins.right, COLUMN - 2 * PAD)
        under = margins.bottom + PAD + key.height(width)
        figure = _new_figure(width + 2 * PAD, heading.height(width) + body[1] + under + 2 * PAD)
        left = PAD + (width - body[0] + margins.left - margins.right) / 2
        ax = _add_axes(figure, (left, PAD + under, *body), projection)
    elif not isinstance(ax, Axes):
        raise InputError(f"ax has to be one matplotlib Axes, not a {type(ax).__name__}.")
    else:
        width = size_of(ax)[0]
        if ax.figure.get_layout_engine() is None:  # type: ignore[union-attr]
            _shrink(ax, margins, heading.height(width), key.height(width))
    shift = (margins.right - margins.left) / 2
    heading.draw(ax, width, shift)
    key.draw(ax, _points_from(ax, (0.5, 0), ax.transAxes) + _offset(ax, shift, -margins.bottom - PAD), width)
    return ax


def stage_panels(
    title: str,
    headings: Sequence[Heading],
    columns: int,
    body: tuple[float, float],
    key: Key,
    *,
    margins: Margins = NO_MARGINS,
    projection: Any = None,
) -> tuple[Figure, list[Axes]]:
    """A figure of equal panels, row by row, under one title and over one key. `margins` go round them all."""
    columns, rows = min(columns, len(headings)), ceil(len(headings) / columns)
    across = max(body[0], _NARROWEST_HEADING) + GUTTER
    down = max(heading.height(across - PAD) for heading in headings) + body[1] + PAD
    left = max(margins.left - (across - body[0]) / 2, 0)
    width = max(left + columns * across, COLUMN - 2 * PAD)
    title = wrapped(title, width, TITLE_SIZE + 1, 3)
    under = PAD + key.height(width)
    height = under + margins.bottom + rows * down + text_size(title, TITLE_SIZE + 1)[1] + 2 * PAD
    figure = _new_figure(width + 2 * PAD, height)
    figure.suptitle(literal(title), y=1 - PAD / height, fontsize=TITLE_SIZE + 1, color=INK)

    panels = []
    for position, heading in enumerate(headings):
        row, column = divmod(position, columns)
        middle = PAD + (width + left) / 2 + (column - (columns - 1) / 2) * across
        bottom = under + margins.bottom + (rows - 1 - row) * down + PAD
        panels.append(_add_axes(figure, (middle - body[0] / 2, bottom, *body), projection))
        heading.draw(panels[-1], across - PAD)
    key.draw(panels[-1], _points_from(panels[-1], (0.5, under / height), figure.transFigure), width)
    return figure, panels


def share_labels(panels: Sequence[Axes], columns: int) -> None:
    """Keep ticks and labels only along the left and the bottom of a grid of panels."""
    for position, ax in enumerate(panels):
        ax.yaxis.set_visible(position % columns == 0)
        ax.xaxis.set_visible(position + columns >= len(panels))


def panel_width(columns: int, left: float = 0) -> float:
    """The width of a body at which this many columns, and a margin, fill the page."""
    return (PAGE - 2 * PAD - left) / columns - GUTTER


def size_of(ax: Axes) -> np.ndarray:
    """The width and height of axes in points."""
    pixels = ax.get_position().transformed(ax.figure.transSubfigure).size
    return np.array(pixels) * POINTS_PER_INCH / ax.figure.dpi


def _finding_anchor(ax: Axes, rise: float, renderer: RendererBase) -> Bbox:
    """The finding stands on the axes; or on the title, once the caller's set_title has lowered that."""
    baseline = ax.title.get_transform().transform(ax.title.get_position())[1]
    if (baseline - ax.bbox.y1) * POINTS_PER_INCH / ax.figure.dpi > rise - 1 or not ax.get_title():
        return ax.bbox
    return Bbox([ax.bbox.p0, (ax.bbox.x1, ax.title.get_window_extent(renderer).y1)])


def _new_figure(width: float, height: float) -> Figure:
    options: dict[str, Any] = {
        "figsize": (width / POINTS_PER_INCH, height / POINTS_PER_INCH),
        "layout": "none",
    }
    if not _detached.get():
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
    box, size = ax.get_position(original=True), size_of(ax)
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
