"""A figure that is described now and drawn on demand, to the same bytes every time."""

import io
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from climvar.core.errors import unknown
from climvar.plot.stage import without_pyplot

_NO_DATES: dict[str, dict] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
# Journals refuse matplotlib's default Type 3 fonts, and SVG ids are random unless salted.
_FOR_PRINT = {"pdf.fonttype": 42, "svg.hashsalt": "climvar"}
_DPI = 300
# Styles are global to the process, and workers may be threads.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Drawing:
    """`name` is a safe file stem. `title` and `caption` are plain text."""

    name: str
    kind: str
    title: str
    caption: str
    draw: Callable[[], Axes | Figure] = field(repr=False, compare=False)

    def render(self, format: str) -> bytes:
        """The figure as "png", "pdf" or "svg", whatever the caller's backend and rcParams."""
        if format not in _NO_DATES:
            raise unknown("figure format", format, _NO_DATES)
        file = io.BytesIO()
        with _one_at_a_time, matplotlib.style.context(["default", _FOR_PRINT]), without_pyplot():
            figure = self.draw().figure
            assert isinstance(figure, Figure)
            figure.savefig(file, format=format, dpi=_DPI, metadata=_NO_DATES[format])
        return file.getvalue()
