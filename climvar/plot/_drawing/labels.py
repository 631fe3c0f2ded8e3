"""Text on figures: measuring, wrapping, escaping and formatting it."""

import re
from collections.abc import Sequence
from functools import lru_cache

from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from climvar.core.units import readable_units
from climvar.plot._drawing.style import MUTED, SMALL_SIZE

LINE_SPACING = 1.25


def escape_math(text: object) -> str:
    """Escape dollar signs, so that matplotlib does not typeset the text as mathematics."""
    return str(text).replace("$", r"\$")


def text_size(text: str, size: float) -> tuple[float, float]:
    """The width and height in points of text, of one line or several, at a font size."""
    lines = text.splitlines()
    return max(map(_width_at_one_point, lines), default=0) * size, len(lines) * size * LINE_SPACING


def wrap_text(text: object, width: float, size: float, max_lines: int = 8, word_overhang: float = 1.0) -> str:
    """Break text into lines no wider than `width` points, at font size `size`.

    Beyond `max_lines`, an ellipsis replaces the middle of the text. A single word is broken only if it is more
    than `word_overhang` times `width`.
    """
    lines: list[str] = []
    for paragraph in str(text).splitlines():
        lines.append("")
        for word in re.findall(r"_*[^ _]+[ _]*|[ _]+", paragraph):
            for piece in [word] if text_size(word.rstrip(), size)[0] <= width * word_overhang else word:
                if lines[-1] and text_size((lines[-1] + piece).rstrip(), size)[0] > width:
                    lines.append("")
                lines[-1] += piece
    if len(lines) > max_lines:
        lines = [*lines[: max_lines - 2], lines[max_lines - 2][:-1] + "…", lines[-1]]
    return "\n".join(line.rstrip() for line in lines)


def wrap_names(names: Sequence[str], width: float, size: float, max_lines: int) -> list[str]:
    """Wrap names like `wrap_text`, but do not shorten any if that would make two labels the same."""
    labels = [wrap_text(name, width, size, max_lines, word_overhang=1.4) for name in names]
    return labels if len(set(labels)) == len(labels) else [wrap_text(name, width, size, 99) for name in names]


def format_number(value: float, format_spec: str = ".3g") -> str:
    """Format a number with a typographic minus sign.

    Examples
    --------
    >>> format_number(-0.25)
    '−0.25'
    """
    return f"{value:z{format_spec}}".replace("-", "−")


def format_count(count: int, noun: str) -> str:
    """Format a count with its noun, in the singular or the plural.

    Examples
    --------
    >>> format_count(1, "link"), format_count(2000, "edge")
    ('1 link', '2,000 edges')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_units(name: str, attrs: dict) -> str:
    """A label such as "tmp (K)", or the name alone if `attrs` gives no units."""
    return f"{name} ({units})" if (units := readable_units(attrs.get("units"))) else name


def write_message(ax: Axes, message: str) -> None:
    """Write a short message inside axes that have little or nothing to show."""
    ax.text(
        0.5,
        0.8,
        message,
        transform=ax.transAxes,
        ha="center",
        size=SMALL_SIZE,
        color=MUTED,
        backgroundcolor="white",
    )


def _width_at_one_point(line: str) -> float:
    return sum(map(_character_width, line))


@lru_cache(maxsize=1024)
def _character_width(character: str) -> float:
    # Summing characters ignores kerning, and is far quicker than laying out every candidate line.
    font = FontProperties(size=100)
    between, alone = (
        text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        for text in (f"|{character}|", "||")
    )
    return (between - alone) / 100
