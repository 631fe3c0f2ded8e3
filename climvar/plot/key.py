"""The key under a figure: a colour bar, a legend and a note, each optional."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.lines import Line2D
from matplotlib.transforms import Transform

from climvar.plot.style import INK, MUTED, SMALL_SIZE, Scale, style_axes
from climvar.plot.text import literal, number, text_size, wrapped

_BAR_WIDTH, _BAR_HEIGHT, _ROW = 130.0, 31.0, 1.5 * SMALL_SIZE
_HANDLE_AND_GAP = 4.2 * SMALL_SIZE


def symbol(label: str, marker: str = "", face: Any = "none", edge: Any = INK, **line: Any) -> Line2D:
    """An entry for a legend: a marker, or with `linestyle` a line."""
    style = {"linestyle": "none", "markersize": 5.5, "markeredgewidth": 0.5, "color": edge} | line
    return Line2D([], [], label=label, marker=marker, markerfacecolor=face, markeredgecolor=edge, **style)


@dataclass(frozen=True)
class Key:
    """What explains a figure. Its parts stack, centred; sizes are in points."""

    scale: Scale | None = None
    symbols: Sequence[Artist] = ()
    note: str = ""

    def height(self, width: float) -> float:
        """The room it needs at a width."""
        return self._bar_height() + self._legend_height(width) + text_size(self._note(width), SMALL_SIZE)[1]

    def draw(self, ax: Axes, below: Transform, width: float) -> None:
        """Hang the key from the origin of `below`, which counts in points."""
        if self.scale and not self.scale.blank:
            bar = ax.inset_axes((-_BAR_WIDTH / 2, -16, _BAR_WIDTH, 5.5), transform=below)
            colorbar = Colorbar(
                bar, ScalarMappable(self.scale.norm, self.scale.colors), orientation="horizontal"
            )
            colorbar.set_ticks(list(self.scale.ticks), labels=[number(tick) for tick in self.scale.ticks])
            style_axes(bar, boxed=True)
            self._write(ax, below, 0, self.scale.label, INK)
        if self.symbols:
            ax.legend(
                self.symbols,
                [literal(label) for label in self._labels(width)],
                loc="upper center",
                bbox_to_anchor=(0, -self._bar_height()),
                bbox_transform=below,
                ncols=self._columns(width),
                fontsize=SMALL_SIZE,
                labelcolor=INK,
                frameon=False,
                borderpad=0,
                borderaxespad=0,
                labelspacing=0.45,
                handlelength=2.2,
                handletextpad=0.5,
                columnspacing=1.5,
            )
        if self.note:
            self._write(ax, below, -self._bar_height() - self._legend_height(width), self._note(width), MUTED)

    def _bar_height(self) -> float:
        return _BAR_HEIGHT if self.scale and not self.scale.blank else 0

    def _labels(self, width: float) -> list[str]:
        return [wrapped(entry.get_label(), width - _HANDLE_AND_GAP, SMALL_SIZE, 2) for entry in self.symbols]

    def _columns(self, width: float) -> int:
        """The most columns that fit, evenly filled."""
        widths = [text_size(label, SMALL_SIZE)[0] + _HANDLE_AND_GAP for label in self._labels(width)]
        if sum(widths) <= width:
            return len(widths)
        return ceil(len(widths) / ceil(len(widths) / max(int(width // max(widths)), 1)))

    def _legend_height(self, width: float) -> float:
        if not self.symbols:
            return 0
        second_lines = sum("\n" in label for label in self._labels(width))
        return (ceil(len(self.symbols) / self._columns(width)) + second_lines) * _ROW + 2

    def _note(self, width: float) -> str:
        return wrapped(self.note, width, SMALL_SIZE)

    @staticmethod
    def _write(ax: Axes, below: Transform, top: float, text: str, color: str) -> None:
        ax.text(0, top, literal(text), transform=below, ha="center", va="top", size=SMALL_SIZE, color=color)
