"""Maps of where the locations are, and of which may act on which."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from climvar.core.errors import InputError
from climvar.core.geodesy import degrees, location_positions
from climvar.model.result import Fit
from climvar.plot.basemap import MOST_VECTOR_MARKS, arc_positions, stage_map
from climvar.plot.key import Key, symbol
from climvar.plot.stage import Heading, size_of
from climvar.plot.style import BLUE, CATEGORIES, INK, MUTED
from climvar.plot.text import counted
from climvar.space import SpatialGraph
from climvar.space.zones import ZONE_NAMES

# Seven colours and five shapes give 35 different markers.
_SHAPES = (("o", 1.0), ("s", 0.88), ("^", 1.1), ("D", 0.82), ("v", 1.1))
_MOST_LINES = 30_000


def locations(data: Any, *, parallel: float | None = None, ax: Axes | None = None) -> Axes:
    """Map the locations of a (time, location) Dataset or a Fit, by zone.

    `parallel` is the latitude of a dashed line.

    >>> locations({"lat": [35, 42], "lon": [-100, -90]}, parallel=39).get_title()
    '2 locations'
    """
    data = data.data if isinstance(data, Fit) else data
    lat, lon = location_positions(data)
    zones = np.array(data["zone"], dtype=str, ndmin=1) if "zone" in data else np.full(len(lat), "")
    present, counts = np.unique(zones, return_counts=True)
    # The largest zones choose first, so that they differ in both colour and shape.
    ranks = np.argsort(np.argsort(-counts, kind="stable"))
    looks = {
        str(zone): (CATEGORIES[order % len(CATEGORIES)], *_SHAPES[order % len(_SHAPES)])
        for order, zone in zip(ranks, present, strict=True)
    }
    symbols = [
        symbol(f"{zone_title(zone)} ({(zones == zone).sum():,})", shape, color, markersize=5.5 * size)
        for zone, (color, shape, size) in looks.items()
        if zone
    ]
    if parallel is not None:
        if not -90 <= parallel <= 90:
            raise InputError(f"parallel={parallel!r} is not a latitude. Give degrees from -90 to 90.")
        symbols.append(symbol(degrees(parallel, "SN"), edge=MUTED, linestyle=(0, (4, 2.5)), linewidth=0.8))
    along = ((), ()) if parallel is None else (parallel, lon[0])
    basemap = stage_map(ax, lat, lon, Heading(counted(len(lat), "location")), Key(symbols=symbols), along)

    diameter = basemap.marker_diameter(lat, lon, largest=6.5)
    for zone, (color, shape, size) in looks.items():
        basemap.dots(lat[zones == zone], lon[zones == zone], diameter * size, color, marker=shape)
    if parallel is not None:
        meridians = np.linspace(basemap.extent.west, basemap.extent.east - 1e-6, 181)[None]
        (line,) = basemap.pieces(np.full_like(meridians, parallel), meridians)
        dashes = LineCollection(
            line, colors=MUTED, linewidths=0.8, linestyles=[(0, (4, 2.5))], gid="parallel"
        )
        basemap.ax.add_collection(dashes, autolim=False)
    return basemap.ax


def graph(graph: SpatialGraph | Fit, *, ax: Axes | None = None) -> Axes:
    """Map a spatial graph, or that of a Fit: a line joins two locations if either may act on the other.

    >>> import climvar
    >>> fit = climvar.fit(climvar.simulate(10, 2, 100).data)
    >>> graph(fit).get_title()
    'Spatial graph'
    """
    graph = graph.graph if isinstance(graph, Fit) else graph
    if not isinstance(graph, SpatialGraph):
        raise InputError(
            f"This figure needs a Fit or the result of spatial_graph, not a {type(graph).__name__}."
        )
    adjacency = graph.adjacency
    first, second = (adjacency + adjacency.T).nonzero()
    pairs = np.flatnonzero(first < second)
    heading = Heading(
        "Spatial graph", f"{counted(len(graph.lat), 'location')}, {counted(len(pairs), 'pair')}: {graph.rule}"
    )
    note = "Each location may also act on itself."
    if len(pairs) > _MOST_LINES:
        note += f" A random {_MOST_LINES:,} of the pairs are drawn."
        pairs = np.random.default_rng(0).choice(pairs, _MOST_LINES, replace=False)
    first, second = first[pairs], second[pairs]
    samples = 3 + int(graph.distance_km.max() / 400)
    lat, lon = arc_positions(
        graph.lat[first], graph.lon[first], graph.lat[second], graph.lon[second], samples
    )
    basemap = stage_map(ax, graph.lat, graph.lon, heading, Key(note=note), along=(lat, lon))

    parts = [part for line in basemap.pieces(lat, lon) for part in line]
    # Lines thin out and fade as they fill the map, so that their density still shows.
    length = sum(np.hypot(*((part[-1] - part[0]) * basemap.points_per_unit)) for part in parts)
    fade = np.sqrt(max(length / size_of(basemap.ax).prod() / 0.3, 1))
    lines = LineCollection(parts, colors=BLUE, linewidths=max(0.7 / fade, 0.25), alpha=max(0.8 / fade, 0.2))
    lines.set(zorder=2, gid="pairs")
    lines.set_rasterized(len(pairs) > MOST_VECTOR_MARKS)
    basemap.ax.add_collection(lines, autolim=False)
    diameter = 0.5 * basemap.marker_diameter(graph.lat, graph.lon, largest=7)
    basemap.dots(graph.lat, graph.lon, diameter, INK, linewidths=0)
    return basemap.ax


def zone_title(zone: str) -> str:
    """A zone's code, with its plain name if it has one."""
    return f"{zone}: {ZONE_NAMES[zone]}" if zone in ZONE_NAMES else zone
