"""Sizes and colours. Every figure sets them on its own artists, and leaves the caller's rcParams alone."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, FuncNorm, LinearSegmentedColormap, Normalize
from numpy.typing import ArrayLike

POINTS_PER_INCH = 72
# A journal's single and double column, 89 and 180 mm, in points.
COLUMN_WIDTH, PAGE_WIDTH = 252.0, 510.0
TITLE_SIZE, LABEL_SIZE, SMALL_SIZE = 9.0, 7.5, 6.5

# Near-black for text, mid grey for secondary text and outlines, and light grey for guides.
INK, MUTED, FAINT = "#1f2328", "#656d76", "#d0d4d9"
LAND = "#f3f2ed"
BLUE, ORANGE = "#0072b2", "#d55e00"
# The Okabe-Ito colours, which remain distinct under the common kinds of colour blindness.
CATEGORIES = (BLUE, "#e69f00", "#009e73", ORANGE, "#cc79a7", "#56b4e9", "#f0e442")

# The middle is grey, so that a weak link differs from an absent one, which is white.
EFFECT_COLORS = LinearSegmentedColormap.from_list(
    "climvar", ["#0b3d7a", "#2a72b5", "#7db4da", "#d6d6d6", "#f0a07a", "#cc4a38", "#760521"], N=255
)
# For a background to dark arrows.
PALE_EFFECT_COLORS = LinearSegmentedColormap.from_list(
    "climvar_pale", ["#7db4da", "#e6e6e6", "#f0a07a"], N=255
)
NEGATIVE, POSITIVE = "#2a72b5", "#cc4a38"
SKILL_COLORS = LinearSegmentedColormap.from_list(
    "climvar_skill", ["#6e3f08", "#c98f35", "#d6d6d6", "#45a39a", "#01514a"], N=255
)


class ColorScale:
    """A diverging colour scale, symmetric about zero.

    Colour follows the square root of the magnitude. On a linear scale, own lags would make every other link
    look pale.

    Parameters
    ----------
    values : array_like
        The values to cover. Those that are not finite are ignored.
    label : str
        The colour bar's label.
    colors : Colormap, optional
        A diverging colour map.
    """

    extend: Any = "neither"  # the ends of the colour bar that values run past

    def __init__(self, values: ArrayLike, label: str, colors: Colormap = EFFECT_COLORS) -> None:
        sizes = np.abs(np.asarray(values, dtype=float))
        self.limit = round_up(float(sizes[np.isfinite(sizes)].max(initial=0)) or 1.0)
        self.label, self.colors, self.all_zero = label, colors, not (sizes > 0).any()
        self.norm: Normalize = FuncNorm((_signed_root, _signed_square), -self.limit, self.limit)
        self.ticks = self.limit * np.array([-1, -0.25, 0, 0.25, 1])

    def __call__(self, values: ArrayLike) -> np.ndarray:
        """The RGBA colours of values."""
        return self.colors(0.5 + _signed_root(np.asarray(values, dtype=float) / self.limit) / 2)


class LinearScale(ColorScale):
    """A diverging scale in proportion to the values. The largest 2% may lie beyond it, lest they pale the rest."""

    def __init__(self, values: ArrayLike, label: str, colors: Colormap = EFFECT_COLORS) -> None:
        finite = np.asarray(values, dtype=float)[np.isfinite(values)]
        sizes = np.abs(finite[finite != 0])
        super().__init__(np.quantile(sizes, 0.98, method="higher") if sizes.size else 0, label, colors)
        self.norm = Normalize(-self.limit, self.limit)
        self.ticks = self.limit * np.linspace(-1, 1, 5)
        below, above = (bool((side * finite > self.limit).any()) for side in (-1, 1))
        self.extend = ("neither", "min", "max", "both")[below + 2 * above]

    def __call__(self, values: ArrayLike) -> np.ndarray:
        """The RGBA colours of values."""
        return self.colors(0.5 + np.asarray(values, dtype=float) / self.limit / 2)


def round_up(value: float) -> float:
    """The nearest round number that is not below a positive one."""
    decade = 10 ** np.floor(np.log10(value))
    return next(n * decade for n in (1, 1.2, 1.6, 2, 3, 4, 6, 8, 10) if n * decade >= value * (1 - 1e-9))


def is_dark(colors: np.ndarray) -> np.ndarray:
    """Whether white reads better than black on each RGBA colour (..., 4)."""
    return np.asarray(colors)[..., :3] @ (0.3, 0.59, 0.11) < 0.52


def text_color_on(background: np.ndarray) -> str:
    """A text colour that reads well on this RGBA colour."""
    return "white" if is_dark(background) else INK


def style_axes(ax: Axes, xlabel: str = "", ylabel: str = "", *, boxed: bool = False) -> None:
    """Thin spines, and ticks and labels at print size."""
    ax.tick_params(labelsize=SMALL_SIZE, labelcolor=INK, color=MUTED, length=2.5, width=0.5, pad=2)
    ax.tick_params(which="minor", color=MUTED, length=1.5, width=0.4)
    for side, spine in ax.spines.items():
        spine.set(color=MUTED, linewidth=0.5, facecolor="none")
        if side in ("top", "right") and not boxed:
            spine.set_visible(False)
    for axis, label in ((ax.xaxis, xlabel), (ax.yaxis, ylabel)):
        axis.set_label_text(label, fontsize=LABEL_SIZE, color=INK)
        axis.get_offset_text().set_fontsize(SMALL_SIZE)


def _signed_root(values: np.ndarray) -> np.ndarray:
    return np.sign(values) * np.sqrt(np.abs(values))


def _signed_square(values: np.ndarray) -> np.ndarray:
    return values * np.abs(values)
