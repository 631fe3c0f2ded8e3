"""Maps of one link's spatial pattern."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from climvar.model.result import Fit
from climvar.plot.arrows import bowed, draw_arrows, trimmed
from climvar.plot.basemap import Basemap, arc_positions, stage_map
from climvar.plot.key import Key, symbol
from climvar.plot.links import LEVEL, arrow_name, link_table, match_variable, require_fit
from climvar.plot.stage import Heading
from climvar.plot.style import FAINT, MUTED, Scale
from climvar.plot.text import number

# Past these, arrows become a tangle, and then rings too small to read.
_MOST_ARROWS, _MOST_RINGS = 400, 600
_ARC_SAMPLES = 33


def edge_map(fit: Fit, source: str, target: str, lag: int = 1, *, ax: Axes | None = None) -> Axes:
    """Map where `source` drives `target` at a lag, coloured by the coefficients.

    A disc is a location acting on itself, and an arrow runs from one location to another that it acts on.
    Where there are too many arrows to read, a ring round each disc holds the sum of those that arrive.

    >>> import climvar
    >>> fit = climvar.fit(climvar.simulate(10, 2, 100).data)
    >>> edge_map(fit, source="x1", target="x2").get_title()
    'x1 → x2, lag 1'
    """
    require_fit(fit)
    source, target = match_variable(source, fit.variables), match_variable(target, fit.variables)
    heading = Heading(f"{arrow_name(source, target)}, lag {lag}", link_finding(fit, source, target, lag))
    graph, size = fit.graph, len(fit.graph.lat)
    weights = fit.theta.sel(lag=lag, target=target, source=source).values
    weights = weights * fit.gamma.sel(lag=lag, target=target, source=source).item()
    local = graph.targets == graph.indices
    between = np.flatnonzero(~local & (weights != 0))
    own, arriving = weights[local], np.bincount(graph.targets[between], weights[between], minlength=size)
    notes = [uniform_note(fit, source, target)]

    along: tuple = ((), ())
    if len(between) <= _MOST_ARROWS:
        between = between[np.argsort(np.abs(weights[between]), kind="stable")]
        starts, ends = graph.indices[between], graph.targets[between]
        along = arc_positions(
            graph.lat[starts], graph.lon[starts], graph.lat[ends], graph.lon[ends], _ARC_SAMPLES
        )
        values, discs, rings = weights, own, None
        symbols = [symbol("on itself", "o", FAINT)] * bool(own.any())
        symbols += [
            symbol("on another location", ">", MUTED, MUTED, markersize=3.5, linestyle="-", linewidth=0.8)
        ] * bool(len(between))
    elif size <= _MOST_RINGS:
        values, discs, rings = np.append(own, arriving), own, arriving
        symbols = [symbol("disc: on itself", "o", FAINT, markersize=4)]
        symbols += [symbol("ring: from its neighbours", "o", edge=MUTED, markeredgewidth=1.6, markersize=6)]
        notes.append(f"The {len(between):,} edges between locations are summed where they arrive.")
    else:
        values, discs, rings = own + arriving, own + arriving, None
        symbols = [symbol("sum of the edges that arrive, its own included", "o", FAINT)]
    absent = (discs == 0) if rings is None else (discs == 0) & (rings == 0)
    symbols += [symbol("location", "o", "white", MUTED, markersize=3)] * bool(absent.any())

    scale = Scale(values, "Coefficient")
    key = Key(scale, symbols, " ".join(filter(None, notes)))
    basemap = stage_map(ax, graph.lat, graph.lon, heading, key, along)
    diameter = basemap.marker_diameter(graph.lat, graph.lon, largest=8 if rings is None else 14)
    if rings is None and len(between) > 20 and size <= _MOST_RINGS:
        diameter = max(0.7 * diameter, min(diameter, 5))
    small = min(diameter, 3.0)
    basemap.dots(graph.lat[absent], graph.lon[absent], small, "white", edgecolors=MUTED, linewidths=0.4)
    lat, lon = graph.lat[~absent], graph.lon[~absent]
    if rings is None:
        basemap.dots(lat, lon, diameter, scale(discs[~absent]), gid="discs")
    else:
        basemap.dots(lat, lon, diameter, _or_white(scale, rings[~absent]), linewidths=0, gid="rings")
        basemap.dots(
            lat, lon, 0.58 * diameter, _or_white(scale, discs[~absent]), edgecolors="white", gid="discs"
        )
    if 0 < len(between) <= _MOST_ARROWS:
        radii = np.where(absent, small, diameter) / 2
        _draw_arcs(basemap, basemap.pieces(*along), starts, ends, radii, scale(weights[between]))
    return basemap.ax


def link_finding(fit: Fit, source: str, target: str, lag: int) -> str:
    """A link's effect and the evidence for it, in a few words."""
    links = link_table(fit, lag)
    link = links[(links["source"] == source) & (links["target"] == target)].iloc[0]
    if pd.isna(link["q_value"]):
        evidence = "not tested"
    else:
        evidence = "q < 0.001" if link["q_value"] < 0.001 else f"q = {link['q_value']:.2g}"
    if not link["selected"]:
        return f"Not selected, so it has no edges; {evidence}"
    doubt = f", above {LEVEL}: only selected" if link["q_value"] > LEVEL else ""
    return f"Effect {number(link['effect'], '.2g')}; {evidence}{doubt}"


def uniform_note(fit: Fit, source: str, target: str) -> str:
    """A caution if either variable does not really vary over the map; else empty."""
    notes = []
    for name in dict.fromkeys((source, target)):
        if name in fit.uniform_variables:
            notes.append(
                f"{name} is the same at every location: it has no spatial pattern for this map to show."
            )
        elif fit.data[name].attrs.get("spatial_pattern") == "zonal":
            notes.append(f"{name} varies by latitude only: it has no pattern from east to west.")
    return " ".join(notes)


def _or_white(scale: Scale, values: np.ndarray) -> np.ndarray:
    return np.where(values[:, None] != 0, scale(values), 1.0)


def _draw_arcs(
    basemap: Basemap,
    arcs: list[list[np.ndarray]],
    starts: np.ndarray,
    ends: np.ndarray,
    radii: np.ndarray,
    colors: np.ndarray,
) -> None:
    """Arrows along great circles, from rim to rim. Two-way pairs bow apart."""
    edges = set(zip(starts, ends, strict=True))
    width, unit = (1.1 if len(arcs) <= 60 else 0.7), basemap.points_per_unit
    paths, drawn, leads, lead_colors = [], [], [], []
    for edge, (parts, start, end) in enumerate(zip(arcs, starts, ends, strict=True)):
        path = parts[-1] * unit if parts else np.zeros((2, 2))
        if not (span := np.hypot(*(path[-1] - path[0]))):
            continue
        if len(parts) > 1:
            # The arc leaves by one side of the map, and its head comes in at the other.
            leads += parts[:-1]
            lead_colors += [colors[edge]] * (len(parts) - 1)
        elif (end, start) in edges:
            path = bowed(path, float(np.clip(0.1 * span, 2, 8)))
        paths.append(trimmed(path, radii[start] * (len(parts) == 1), radii[end] + 0.3))
        drawn.append(edge)
    draw_arrows(basemap.ax, paths, colors[drawn], width, points_per_unit=unit, zorder=3)
    if leads:
        basemap.ax.add_collection(LineCollection(leads, colors=lead_colors, linewidths=width), autolim=False)
