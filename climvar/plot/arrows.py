"""Curved arrows, worked out in points and drawn many at a time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from numpy.typing import ArrayLike


def bowed(path: np.ndarray, sag: float) -> np.ndarray:
    """A path (n, 2) pushed to its right by `sag` at the middle, so that a two-way pair parts."""
    chord = path[-1] - path[0]
    right = np.array([chord[1], -chord[0]]) / (np.hypot(*chord) or 1)
    along = np.linspace(0, 1, len(path))[:, None]
    return path + 4 * along * (1 - along) * sag * right


def trimmed(path: np.ndarray, start: float, end: float) -> np.ndarray:
    """A path (n, 2) with these lengths cut off its ends; one too short for that keeps its middle third."""
    run = np.concatenate([[0], np.hypot(*np.diff(path, axis=0).T).cumsum()])
    share = min(1, run[-1] * 2 / 3 / (start + end)) if start + end else 1
    kept = np.linspace(start * share, run[-1] - end * share, len(path))
    return np.column_stack([np.interp(kept, run, path[:, axis]) for axis in (0, 1)])


def shaft_and_head(path: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The line and the head (4, 2), tip first, of an arrow that ends where the path does."""
    shaft = trimmed(path, 0, 0.75 * length)
    back = (shaft[-1] - path[-1]) / 0.75
    side = 0.42 * np.array([back[1], -back[0]])
    return shaft, path[-1] + np.array([0 * back, back + side, 0.75 * back, back - side])


def draw_arrows(
    ax: Axes,
    paths: Sequence[np.ndarray],
    colors: ArrayLike,
    widths: ArrayLike,
    *,
    linestyle: str | tuple = "solid",
    points_per_unit: ArrayLike = 1.0,
    zorder: float = 2,
) -> None:
    """Draw arrows along paths given in points; later ones lie on top."""
    if not len(paths):
        return
    widths = np.broadcast_to(widths, len(paths))
    shafts, heads = zip(*map(shaft_and_head, paths, 3 + 2 * widths), strict=True)
    colors = np.asarray(colors).tolist()
    lines = LineCollection([shaft / points_per_unit for shaft in shafts], colors=colors, linewidths=widths)
    lines.set(linestyle=linestyle, zorder=zorder, gid="arrows")
    tips = PolyCollection([head / points_per_unit for head in heads], facecolors=colors, edgecolors="none")
    tips.set(zorder=zorder, gid="arrowheads")
    ax.add_collection(lines, autolim=False)
    ax.add_collection(tips, autolim=False)
