"""The lines of a network: arrows for links, and bands for same-step dependence, with their legend entries."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from climvar.model.result import Fit
from climvar.plot._drawing.arrows import draw_arrows, trim_path
from climvar.plot._drawing.footnotes import Footnotes
from climvar.plot._drawing.labels import text_size
from climvar.plot._drawing.legend import legend_entry
from climvar.plot._drawing.link_summary import MIXED_SIGN_LABEL, shown_links
from climvar.plot._drawing.node_layout import NodeLayout
from climvar.plot._drawing.style import INK, LABEL_SIZE, MUTED, NEGATIVE, POSITIVE, ColorScale


class _ArrowStyle(NamedTuple):
    label: str
    width: float
    dashes: str | tuple


_ONLY_SELECTED, _NOT_SELECTED, _SUPPORTED, _MIXED = range(4)
# In drawing order: the last lies on top.
_ARROW_STYLES = {
    _ONLY_SELECTED: _ArrowStyle("only selected", 0.9, (0, (5, 2))),
    _NOT_SELECTED: _ArrowStyle("{evidence}, not selected", 1.0, (0, (1, 1.4))),
    _SUPPORTED: _ArrowStyle("{evidence}", 1.9, "solid"),
    _MIXED: _ArrowStyle(f"{{evidence}}, {MIXED_SIGN_LABEL}", 1.9, "solid"),
}
_STRIPES = (0, (1.8, 1.8))
_BAND_COLORS = {"positive": "#a5d6cf", "negative": "#e8cd9c", "near 0 on average": "#dcdfe3"}
# A mean correlation smaller than this may be of either sign over the map.
_MIN_SIGNED_CORRELATION = 0.05


def link_entries(links: pd.DataFrame, evidence: str) -> list[Line2D]:
    """The legend of the arrows. `evidence` is such as "q ≤ 0.05"."""
    if links["own"].all():
        return []
    present, entries = {_SUPPORTED, _ONLY_SELECTED, *_kinds(links)}, []
    for kind in (_SUPPORTED, _MIXED, _ONLY_SELECTED, _NOT_SELECTED):
        label, width, dashes = _ARROW_STYLES[kind]
        line: dict = {"edge": MUTED, "linestyle": dashes}
        if kind == _MIXED:
            line = {"edge": POSITIVE, "gapcolor": NEGATIVE, "linestyle": _STRIPES}
        if kind in present:
            entries.append(legend_entry(label.format(evidence=evidence), linewidth=width, **line))
    return entries


def draw_links(
    ax: Axes,
    layout: NodeLayout,
    names: Sequence[str],
    links: pd.DataFrame,
    scale: ColorScale,
    footnotes: Footnotes,
) -> None:
    """Draw the links between variables that were selected or have evidence, and mark their cautions."""
    shown = shown_links(links[~links["own"]]).sort_values("effect", key=abs)
    ends = set(zip(shown["source"], shown["target"], strict=True))
    for kind, style in _ARROW_STYLES.items():
        group = shown[_kinds(shown) == kind]
        paths = [
            layout.arrow_path(names.index(source), names.index(target), two_way=(target, source) in ends)
            for source, target in zip(group["source"], group["target"], strict=True)
        ]
        plain = {_NOT_SELECTED: MUTED, _MIXED: NEGATIVE}.get(kind)
        colors = [plain] * len(group) if plain else scale(group["effect"])
        # Weak links without evidence are thinner, so that a dense network still shows its strong ones.
        widths = style.width * (
            0.4 + 0.6 * np.sqrt(group["effect"].abs() / scale.limit) if kind == _ONLY_SELECTED else 1
        )
        zorder = 2 + kind / 10
        # An outline keeps a link with evidence in view when its effect, and so its colour, is faint.
        outline = MUTED if kind == _SUPPORTED else None
        draw_arrows(
            ax,
            paths,
            colors,
            widths,
            linestyle=style.dashes,
            zorder=zorder,
            outline=outline,
            head_color=INK if kind == _MIXED else None,
        )
        if kind == _MIXED and paths:
            stripes = LineCollection(
                [trim_path(path, 0, 7) for path in paths], colors=POSITIVE, linewidths=style.width
            )
            stripes.set(linestyle=_STRIPES, zorder=zorder, gid="mixed")
            ax.add_collection(stripes, autolim=False)
        for path, caution in zip(paths, group["caution"], strict=True):
            if caution:
                _write_mark(ax, path, footnotes.marks(caution).strip())


def same_step_pairs(fit: Fit, wanted: bool) -> pd.DataFrame:
    """The pairs `a`, `b` with evidence, their `correlation` and its `sign` in words; none unless `wanted`."""
    if not wanted:
        return pd.DataFrame()
    pairs = fit.same_step()
    pairs = pairs[pairs["q_value"] <= fit.settings["significance"]].fillna({"correlation": 0})
    signed = [side * pairs["correlation"] >= _MIN_SIGNED_CORRELATION for side in (1, -1)]
    positive, negative, neither = _BAND_COLORS
    return pairs.assign(sign=np.select(signed, [positive, negative], neither))


def same_step_entries(pairs: pd.DataFrame) -> list[Line2D]:
    """The legend of the bands."""
    return [
        legend_entry(f"same step, {sign}", edge=color, linestyle="-", linewidth=4, solid_capstyle="butt")
        for sign, color in _BAND_COLORS.items()
        if (pairs["sign"] == sign).any()
    ]


def draw_same_step(ax: Axes, layout: NodeLayout, names: Sequence[str], pairs: pd.DataFrame) -> None:
    """Draw a band for each pair, under the arrows."""
    if pairs.empty:
        return
    ends = zip(map(names.index, pairs["a"]), map(names.index, pairs["b"]), strict=True)
    paths = [layout.arrow_path(a, b, two_way=False) for a, b in ends]
    widths = 2.5 + min(layout.node_radius, 9) * pairs["correlation"].abs()
    bands = LineCollection(paths, colors=pairs["sign"].map(_BAND_COLORS).tolist(), linewidths=widths.tolist())
    bands.set(zorder=1, capstyle="round", gid="same step")
    ax.add_collection(bands, autolim=False)


def _kinds(links: pd.DataFrame) -> np.ndarray:
    """Each link's key in `_ARROW_STYLES`."""
    return np.select(
        [links["mixed"], ~links["significant"], links["selected"]],
        [_MIXED, _ONLY_SELECTED, _SUPPORTED],
        _NOT_SELECTED,
    )


def _write_mark(ax: Axes, path: np.ndarray, mark: str) -> None:
    """Write a mark on an arrow's right, which is the side that it bends to if it has an opposite."""
    along = (path[-1] - path[0]) / np.hypot(*(path[-1] - path[0]))
    x, y = path[len(path) * 3 // 5] + np.array([along[1], -along[0]]) * (
        3 + text_size(mark, LABEL_SIZE)[0] / 2,
        5.5,
    )
    text = ax.text(x, y, mark, size=LABEL_SIZE, color=INK, ha="center", va="center", zorder=2.9)
    text.set(path_effects=[withStroke(linewidth=1.5, foreground="white")], gid="caution")
