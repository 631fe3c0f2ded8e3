"""Maps from the embedded outlines: nothing is downloaded, and only what is in view is drawn."""

from functools import lru_cache
from itertools import pairwise

import cartopy.crs as ccrs
import numpy as np
import shapely
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from climvar.core.geodesy import arc_vectors, degrees, positions_of, unit_vectors, wrap_longitude
from climvar.plot.extent import Extent, extent_of
from climvar.plot.key import Key
from climvar.plot.stage import Heading, Margins, size_of, stage
from climvar.plot.style import FAINT, INK, LAND, MUTED, style_axes
from climvar.space.outlines import outlines

_LINES = {
    "states": ("#d2d2cb", 0.35),
    "borders": ("#bfc0bb", 0.4),
    "lakes": ("#a9b0b7", 0.3),
    "coast": ("#8f979f", 0.4),
}
_WIDEST_WITH_DETAIL = 130
# More markers than this would hide the coast, so it is drawn over them.
_MOST_OVER_COAST = 600
# Beyond this many marks, vector files get slow to open, so the marks are embedded as an image.
MOST_VECTOR_MARKS = 3000


@lru_cache(maxsize=8)
def projection_for(extent: Extent) -> ccrs.Projection:
    """Plain longitude and latitude, whose outlines need no reprojection, except round a pole."""
    if extent.pole:
        return ccrs.LambertAzimuthalEqualArea(central_latitude=90 * extent.pole)
    return ccrs.PlateCarree(central_longitude=_central_longitude(extent))


def body_for(extent: Extent, width: float, tallest: float) -> tuple[float, float]:
    """The largest map of this extent within these bounds."""
    height = min(width / extent.shape, tallest)
    return height * extent.shape, height


def margins_for(extent: Extent) -> Margins:
    """Room for the ticks' labels, which have decimals on a small map."""
    if extent.pole:
        return Margins()
    return Margins(26 if extent.north - extent.south > 6 else 36, 12, 6)


def stage_map(
    ax: Axes | None,
    lat: np.ndarray,
    lon: np.ndarray,
    heading: Heading,
    key: Key,
    along: tuple[ArrayLike, ArrayLike] = ((), ()),
) -> "Basemap":
    """A map with a heading and a key. It shows these locations, and the (lat, lon) of lines `along` it."""
    extent = extent_of(np.append(lat, along[0]), np.append(lon, along[1]), polar=ax is None)
    large = len(lat) > 400 or (extent.east - extent.west > 150 and not extent.pole)
    body = body_for(extent, *((460, 330) if large else (330, 310) if len(lat) > 5 else (200, 200)))

    foreign = isinstance(ax, GeoAxes)
    ax = stage(ax, body, margins_for(extent), heading, key, None if ax else projection_for(extent))
    return Basemap(ax, extent, foreign=foreign)


def arc_positions(
    lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The lat and lon, each (arcs, count), along great circles."""
    return positions_of(arc_vectors(unit_vectors(lat1, lon1), unit_vectors(lat2, lon2), count))


class Basemap:
    """Outlines on axes, and the means to place things on them.

    The axes may be plain ones, ours from `projection_for`, or `foreign`: the caller's, in any projection.
    """

    def __init__(self, ax: Axes, extent: Extent, *, foreign: bool = False) -> None:
        self.ax, self.extent = ax, extent
        self._projection = ax.projection if isinstance(ax, GeoAxes) and (foreign or extent.pole) else None
        self._origin = _central_longitude(extent) if isinstance(ax, GeoAxes) else 0.0
        style_axes(ax, boxed=True)
        if foreign:
            self._frame_foreign(ax)
        else:
            self._frame_polar(ax) if extent.pole else self._frame_flat()
            self._draw_outlines()
        ax.set_autoscale_on(False)
        self.points_per_unit = size_of(ax) / np.abs(ax.viewLim.size)

    def project(self, lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
        """Data coordinates (..., 2) of positions; NaN for those that the projection cannot show."""
        lat, lon = np.broadcast_arrays(np.asarray(lat, dtype=float), np.asarray(lon, dtype=float))
        if self._projection is None:
            return np.stack(
                [self.extent.middle + wrap_longitude(lon - self.extent.middle) - self._origin, lat], -1
            )
        points = self._projection.transform_points(ccrs.PlateCarree(), lon.ravel(), lat.ravel())[:, :2]
        return np.where(np.isfinite(points), points, np.nan).reshape(*lat.shape, 2)

    def pieces(self, lat: np.ndarray, lon: np.ndarray) -> list[list[np.ndarray]]:
        """Each line of (lines, n) positions in data coordinates, split where it leaves by one side."""
        lines = self.project(lat, lon)
        world = 360 if self._projection is None else np.ptp(self._projection.x_limits)
        whole = np.abs(np.diff(lines[..., 0])) < world / 4
        return [
            [line] if joined.all() else self._split(line, np.flatnonzero(~joined) + 1)
            for line, joined in zip(lines, whole, strict=True)
        ]

    def marker_diameter(self, lat: np.ndarray, lon: np.ndarray, largest: float = 9.0) -> float:
        """The diameter in points at which markers for these positions seldom touch."""
        points = np.unique(np.nan_to_num(self.project(lat, lon)) * self.points_per_unit, axis=0)
        apart = KDTree(points).query(points, k=2)[0][:, 1]
        return float(
            np.clip(
                0.9 * np.median(np.minimum(apart, 99)), min(largest, 5.5 if len(lat) <= 150 else 1.2), largest
            )
        )

    def dots(
        self, lat: ArrayLike, lon: ArrayLike, diameter: float, colors: ArrayLike, **style: object
    ) -> PathCollection:
        """Draw a marker at each position."""
        points = self.project(lat, lon)
        if len(points) > _MOST_OVER_COAST:
            for patch in self.ax.patches:
                if patch.get_gid() == "coast":
                    patch.set(zorder=5, edgecolor=INK)
        defaults = {
            "clip_on": False,
            "edgecolors": INK,
            "linewidths": 0.35 if diameter >= 4.5 else 0,
            "zorder": 4,
        }
        options: dict = defaults | {"rasterized": len(points) > MOST_VECTOR_MARKS} | style
        return self.ax.scatter(points[:, 0], points[:, 1], s=diameter**2, facecolors=colors, **options)

    def _split(self, line: np.ndarray, breaks: np.ndarray) -> list[np.ndarray]:
        if self._projection is not None:
            return [part for part in np.split(line, breaks) if len(part) > 1]
        # Each part runs one point past the side of the map, so that no gap shows there.
        unwrapped = np.column_stack([np.unwrap(line[:, 0], period=360), line[:, 1]])
        return [
            unwrapped[max(start - 1, 0) : end + 1] + (line[start] - unwrapped[start])
            for start, end in pairwise([0, *breaks, len(line)])
        ]

    def _frame_flat(self) -> None:
        ax, extent = self.ax, self.extent
        ax.set(
            xlim=(extent.west - self._origin, extent.east - self._origin), ylim=(extent.south, extent.north)
        )
        ax.set_aspect(extent.stretch)
        width, height = size_of(ax)
        meridians = _round_degrees(extent.west, extent.east, width / 55)
        parallels = _round_degrees(extent.south, extent.north, height / 40)
        ax.xaxis.set_ticks(meridians - self._origin, [degrees(at, "WE") for at in wrap_longitude(meridians)])
        ax.yaxis.set_ticks(parallels, [degrees(at, "SN") for at in parallels])
        ax.xaxis.set_visible(True)
        ax.yaxis.set_visible(True)

    def _frame_polar(self, ax: GeoAxes) -> None:
        extent = self.extent
        rim = min(abs(extent.south), abs(extent.north))
        radius = np.hypot(*self.project(rim * extent.pole, 0))
        ax.set(xlim=(-radius, radius), ylim=(-radius, radius))
        turn = np.linspace(0, 2 * np.pi, 181)
        ax.set_boundary(
            Path(0.5 + 0.5 * np.column_stack([np.cos(turn), np.sin(turn)])), transform=ax.transAxes
        )
        parallels = extent.pole * np.arange(80, rim, -10)
        circles = self.project(parallels[:, None], np.linspace(-180, 180, 121))
        ax.add_collection(LineCollection(list(circles), colors=FAINT, linewidths=0.4), autolim=False)
        for parallel in parallels:
            ax.text(*self.project(parallel, 0), degrees(parallel, "SN"), size=5.5, color=MUTED, ha="center")

    def _frame_foreign(self, ax: GeoAxes) -> None:
        extent = self.extent
        if ax.get_autoscale_on():
            bounds = np.linspace((extent.west, extent.south), (extent.east, extent.north), 25)
            view = self.project(bounds[:, 1:], bounds[:, 0]).reshape(-1, 2)
            if np.isnan(view).any() or extent.east - extent.west > 270:
                ax.set_global()
            else:
                ax.set(xlim=(view[:, 0].min(), view[:, 0].max()), ylim=(view[:, 1].min(), view[:, 1].max()))
        for layer in ("borders", "lakes", "coast"):
            color, width = _LINES[layer]
            lines = [shapely.multilinestrings(outlines(layer))]
            ax.add_geometries(lines, ccrs.PlateCarree(), facecolor="none", edgecolor=color, linewidth=width)

    def _draw_outlines(self) -> None:
        detailed = self.extent.east - self.extent.west <= _WIDEST_WITH_DETAIL
        for layer in ("land", *_LINES) if detailed else ("land", "coast"):
            points, codes = _in_view(layer, self.extent)
            if not len(points):
                continue
            placed = (
                self.project(points[:, 1], points[:, 0]) if self.extent.pole else points - (self._origin, 0)
            )
            color, width = _LINES.get(layer, ("none", 0))
            fill = {"land": LAND, "lakes": "white"}.get(layer, "none")
            patch = PathPatch(
                Path(placed, codes), facecolor=fill, edgecolor=color, linewidth=width, gid=layer
            )
            patch.set(zorder=0.5, joinstyle="round")
            self.ax.add_artist(patch)


def _central_longitude(extent: Extent) -> float:
    if extent.east <= 180:
        return 0.0
    return 180.0 if extent.west >= 0 and extent.east <= 360 else extent.middle


def _round_degrees(low: float, high: float, most: float) -> np.ndarray:
    steps = [1, 3, 6, 9, 10] if high - low > 130 else [1, 2, 5, 10]
    ticks = np.array(MaxNLocator(max(int(most) + 1, 2), steps=steps).tick_values(low, high))
    # A tick in the corner would put its label over the next panel.
    return ticks[np.abs(ticks - (low + high) / 2) < 0.47 * (high - low)]


@lru_cache(maxsize=32)
def _in_view(layer: str, extent: Extent) -> tuple[np.ndarray, np.ndarray]:
    """The points and path codes of a layer, cut to the extent and thinned to what print can show."""
    spare = 0.02 * (extent.east - extent.west) * (not extent.pole)
    lines, parts = np.array(outlines(layer)), []
    for turn in (-360, 0, 360):
        window = (extent.west - spare - turn, extent.south - 2, extent.east + spare - turn, extent.north + 2)
        west, south, east, north = shapely.bounds(lines).T
        near = lines[(east > window[0]) & (north > window[1]) & (west < window[2]) & (south < window[3])]
        if layer in ("land", "lakes"):
            # Pressing a ring onto the window's sides keeps it closed and keeps its sense of rotation.
            near = shapely.transform(near, lambda points, box=window: points.clip(box[:2], box[2:]))
        else:
            near = shapely.get_parts(shapely.clip_by_rect(near, *window))
        tolerance = min(extent.east - extent.west, 3 * (extent.north - extent.south)) / 2500
        near = shapely.simplify(near, tolerance, preserve_topology=False)
        near = shapely.segmentize(near[shapely.length(near) > 0], 2) if extent.pole else near
        parts.append(shapely.transform(near, lambda points, by=turn: points + np.array([by, 0])))
    points, line = shapely.get_coordinates(np.concatenate(parts), return_index=True)
    return points, np.where(np.diff(line, prepend=-1), Path.MOVETO, Path.LINETO).astype(Path.code_type)
