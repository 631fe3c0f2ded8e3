"""Measuring, wrapping and escaping text."""

import re
from collections.abc import Sequence
from functools import lru_cache

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

LINE_SPACING = 1.25


def literal(text: object) -> str:
    """Text that matplotlib draws as it stands, never as mathematics."""
    return str(text).replace("$", r"\$")


def text_size(text: str, size: float) -> tuple[float, float]:
    """The width and height in points of text, of one line or several, at a font size."""
    lines = text.splitlines()
    return max(map(_width_at_one_point, lines), default=0) * size, len(lines) * size * LINE_SPACING


def wrapped(text: object, width: float, size: float, most_lines: int = 8, slack: float = 1.0) -> str:
    """Break text into lines no wider than `width` points. What is still too long loses its middle.

    A single word may be `slack` times as wide before it is broken.
    """
    lines: list[str] = []
    for paragraph in str(text).splitlines():
        lines.append("")
        for word in re.findall(r"_*[^ _]+[ _]*|[ _]+", paragraph):
            for piece in [word] if text_size(word.rstrip(), size)[0] <= width * slack else word:
                if lines[-1] and text_size((lines[-1] + piece).rstrip(), size)[0] > width:
                    lines.append("")
                lines[-1] += piece
    if len(lines) > most_lines:
        lines = [*lines[: most_lines - 2], lines[most_lines - 2][:-1] + "…", lines[-1]]
    return "\n".join(line.rstrip() for line in lines)


def wrapped_names(names: Sequence[str], width: float, size: float, most_lines: int) -> list[str]:
    """Wrap names, shortening them only if they then still differ."""
    labels = [wrapped(name, width, size, most_lines, slack=1.4) for name in names]
    return labels if len(set(labels)) == len(labels) else [wrapped(name, width, size, 99) for name in names]


def number(value: float, form: str = ".3g") -> str:
    """A number with a true minus sign.

    >>> number(-0.25)
    '−0.25'
    """
    return f"{value:z{form}}".replace("-", "−")


def counted(count: int, noun: str) -> str:
    """A count with its noun.

    >>> counted(1, "link"), counted(2000, "edge")
    ('1 link', '2,000 edges')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _width_at_one_point(line: str) -> float:
    return sum(map(_advance, line))


@lru_cache(maxsize=1024)
def _advance(character: str) -> float:
    # Summing characters ignores kerning, and is far quicker than laying out every candidate line.
    font = FontProperties(size=100)
    between, alone = (
        text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        for text in (f"|{character}|", "||")
    )
    return (between - alone) / 100
