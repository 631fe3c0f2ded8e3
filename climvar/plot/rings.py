"""Variable networks: nodes on a ring, and an arrow from each source to its target."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from climvar.model.result import Fit
from climvar.plot.arrows import draw_arrows
from climvar.plot.key import Key, symbol
from climvar.plot.links import (
    SIGNIFICANCE_LEVEL,
    all_variables,
    effect_scale,
    finding,
    link_table,
    link_tables,
)
from climvar.plot.ring_layout import Ring, ring_layout
from climvar.plot.stage import PAD, Heading, Margins, panel_width, size_of, stage, stage_panels
from climvar.plot.style import COLUMN, FAINT, INK, MUTED, SMALL_SIZE, Scale, ink_on
from climvar.plot.text import literal, text_size

_SHORT_NAME = 28  # points: fits inside a node
# (selected, significant): the legend's words, the line's width and its dashes; the last lies on top.
_KINDS: dict[tuple[bool, bool], tuple[str, float, str | tuple]] = {
    (True, False): ("only selected", 0.9, (0, (5, 2))),
    (False, True): (f"{SIGNIFICANCE_LEVEL}, not selected", 1.0, (0, (1, 1.4))),
    (True, True): (SIGNIFICANCE_LEVEL, 1.9, "solid"),
}


def network(fit: Fit, lag: int = 1, *, ax: Axes | None = None) -> Axes:
    """Draw which variable drives which at a lag, coloured by `effect`; a node's fill is its own lag.

    Thick arrows have q ≤ 0.05. Thin dashed ones were only selected.

    >>> import climvar
    >>> fit = climvar.fit(climvar.simulate(10, 2, 100).data)
    >>> network(fit).get_title()
    'Variable network, lag 1'
    """
    links, scale = link_table(fit, lag), effect_scale([fit])
    names, given = fit.variables, ax is not None
    crowded = len(names) > 24 or (len(names) > 8 and _longest(names) > _SHORT_NAME)
    width = 400.0 if crowded else 320.0 if len(names) > 14 else COLUMN - 2 * PAD
    ring, body = _ring_and_body(names, width)
    ax = stage(
        ax, body, Margins(), Heading(f"Variable network, lag {lag}", finding(links)), _key(scale, [links])
    )
    _draw(ax, ring_layout(names, *size_of(ax)) if given else ring, names, links, scale)
    return ax


def networks(fits: Mapping[str, Fit], lag: int = 1) -> Figure:
    """Draw a `network` for each of {title: fit}, with one colour scale and one layout."""
    tables = link_tables(fits, lag)
    names, scale = all_variables(fits.values()), effect_scale(fits.values())
    roomy = len(names) > 14 or (len(names) > 6 and _longest(names) > _SHORT_NAME) or _longest(names) > 70
    columns = 2 if roomy or len(tables) in (1, 2, 4) else 3
    ring, body = _ring_and_body(names, panel_width(columns))
    headings = [Heading(title, finding(links)) for title, links in tables.items()]
    key = _key(scale, tables.values())
    figure, panels = stage_panels(f"Variable networks, lag {lag}", headings, columns, body, key)

    for ax, links in zip(panels, tables.values(), strict=True):
        _draw(ax, ring, names, links, scale)
    return figure


def _longest(names: Sequence[str]) -> float:
    return max(text_size(name, SMALL_SIZE)[0] for name in names)


def _ring_and_body(names: Sequence[str], width: float) -> tuple[Ring, tuple[float, float]]:
    """The ring for a width, and a body just tall enough for it."""
    side = min(width, 70 + 20 * len(names) + 1.5 * _longest(names))
    ring = ring_layout(names, side, side)
    return ring, (width, max(ring.top - ring.bottom + 2 * PAD, 50))


def _key(scale: Scale, tables: Iterable[pd.DataFrame]) -> Key:
    links = pd.concat(tables)
    symbols = [
        symbol(words, edge=MUTED, linestyle=dashes, linewidth=width)
        for (selected, significant), (words, width, dashes) in sorted(_KINDS.items(), reverse=True)
        if not links["own"].all() and (selected or (links["significant"] & ~links["selected"]).any())
    ]
    return Key(scale, [*symbols, symbol("fill: own lag", "o", FAINT, MUTED, markersize=7)])


def _draw(ax: Axes, ring: Ring, names: Sequence[str], links: pd.DataFrame, scale: Scale) -> None:
    width, height = size_of(ax)
    middle = (ring.top + ring.bottom) / 2
    ax.set(xlim=(-width / 2, width / 2), ylim=(middle - height / 2, middle + height / 2), aspect="equal")
    ax.set_axis_off()

    shown = links[~links["own"] & (links["selected"] | links["significant"])].sort_values("effect", key=abs)
    ends = set(zip(shown["source"], shown["target"], strict=True))
    for order, ((selected, significant), (_, line_width, dashes)) in enumerate(_KINDS.items()):
        kind = shown[(shown["selected"] == selected) & (shown["significant"] == significant)]
        paths = [
            ring.route(names.index(source), names.index(target), two_way=(target, source) in ends)
            for source, target in zip(kind["source"], kind["target"], strict=True)
        ]
        colors = scale(kind["effect"]) if selected else [MUTED] * len(kind)
        # Weak links without evidence recede, so that a dense network still shows its strong ones.
        widths = line_width * (1 if significant else 0.4 + 0.6 * np.sqrt(kind["effect"].abs() / scale.limit))
        draw_arrows(ax, paths, colors, widths, linestyle=dashes, zorder=2 + order / 10)

    own = links[links["own"]].set_index("source")
    present = [position for position, name in enumerate(names) if name in own.index]
    own = own.loc[[names[position] for position in present]]
    fills = np.where(own[["selected"]].to_numpy(), scale(own["effect"]), 1.0)
    diameter = 2 * ring.node_radius
    nodes = EllipseCollection(
        diameter, diameter, 0, units="xy", offsets=ring.centers[present], offset_transform=ax.transData
    )
    nodes.set(facecolor=fills, edgecolor=MUTED, linewidth=0.6, zorder=3, gid="nodes", clip_on=False)
    ax.add_collection(nodes, autolim=False)
    for position, fill in zip(present, fills, strict=True):
        label: dict = ring.labels[position] | {"s": literal(ring.labels[position]["s"])}
        ax.text(**label, color=ink_on(fill) if ring.labels_inside else INK, zorder=4)
