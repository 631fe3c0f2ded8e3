"""Curved arrows, computed in points and drawn as collections for speed."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from numpy.typing import ArrayLike


def bend_path(path: np.ndarray, offset: float) -> np.ndarray:
    """Bend a path (n, 2) to its right, by `offset` at the middle, so that opposite arrows do not overlap."""
    chord = path[-1] - path[0]
    right = np.array([chord[1], -chord[0]]) / (np.hypot(*chord) or 1)
    along = np.linspace(0, 1, len(path))[:, None]
    return path + 4 * along * (1 - along) * offset * right


def trim_path(path: np.ndarray, start: float, end: float) -> np.ndarray:
    """Cut the lengths `start` and `end` off a path (n, 2). At least a third of the path is kept."""
    distance = np.concatenate([[0], np.hypot(*np.diff(path, axis=0).T).cumsum()])
    share = min(1, distance[-1] * 2 / 3 / (start + end)) if start + end else 1
    kept = np.linspace(start * share, distance[-1] - end * share, len(path))
    return np.column_stack([np.interp(kept, distance, path[:, axis]) for axis in (0, 1)])


def _shaft_and_head(path: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The line and the head (4, 2), tip first, of an arrow that ends where the path does."""
    shaft = trim_path(path, 0, 0.75 * length)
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
    outline: str | None = None,
    head_color: str | None = None,
) -> None:
    """Draw an arrow along each path. Later arrows lie on top.

    Parameters
    ----------
    ax : Axes
        The axes to draw on.
    paths : sequence of ndarray, each (n, 2)
        The paths in points, tail first.
    colors, widths : array_like
        Each arrow's colour and line width. One width may serve for all.
    linestyle, zorder : optional
        As in matplotlib.
    points_per_unit : float or array_like (2,)
        Points per data unit of `ax`, along x and y.
    outline, head_color : str, optional
        The colour of a hairline round each arrow, and of the heads if they differ from the shafts.
    """
    if not len(paths):
        return
    widths = np.broadcast_to(widths, len(paths))
    shafts, heads = zip(*map(_shaft_and_head, paths, 3 + 2 * widths), strict=True)
    colors = np.asarray(colors).tolist()
    lines = LineCollection([shaft / points_per_unit for shaft in shafts], colors=colors, linewidths=widths)
    lines.set(linestyle=linestyle, zorder=zorder, gid="arrows")
    tips = PolyCollection([head / points_per_unit for head in heads], facecolors=head_color or colors)
    if outline:
        rim = LineCollection(lines.get_segments(), colors=outline, linewidths=widths + 0.6, zorder=zorder)
        ax.add_collection(rim, autolim=False)
    tips.set(edgecolor=outline or "none", linewidth=0.3, zorder=zorder, gid="arrowheads")
    ax.add_collection(lines, autolim=False)
    ax.add_collection(tips, autolim=False)
