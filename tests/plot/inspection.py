"""Helpers that inspect a drawn figure: its text, its marks, and whether any text overlaps."""

from itertools import combinations

import cartopy.crs as ccrs
import numpy as np
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def marks(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def arrow_tips(ax):
    return np.array([path.vertices[0] for heads in marks(ax, "arrowheads") for path in heads.get_paths()])


def drawn_texts(drawn):
    """What reaches the page, as (string, outline in pixels, whether it was typeset as mathematics)."""
    canvas, seen = FigureCanvasAgg(drawn.figure), []
    renderer = canvas.get_renderer()

    def record(gc, x, y, string, font, angle, ismath=False, mtext=None):
        width = renderer.get_text_width_height_descent(string, font, ismath)[0]
        height = renderer.points_to_pixels(0.75 * font.get_size_in_points())
        bottom = renderer.height - y
        box = shapely.affinity.rotate(shapely.box(x, bottom, x + width, bottom + height), angle, (x, bottom))
        seen.append((string, box, ismath))

    renderer.draw_text = record
    drawn.figure.draw(renderer)
    return [entry for entry in seen if entry[0].strip()]


def all_text(drawn):
    return " ".join(text.get_text().replace("\n", " ") for text in drawn.figure.findobj(Text))


def assert_legible(drawn):
    """No text is cut off, typeset as mathematics or on top of other text, and the figure fits a page."""
    texts, page = drawn_texts(drawn), shapely.box(*drawn.figure.bbox.extents)
    assert texts
    assert [string for string, box, is_math in texts if is_math or not page.contains(box)] == []
    assert [(a[0], b[0]) for a, b in combinations(texts, 2) if a[1].intersects(b[1])] == []
    assert drawn.figure.get_figwidth() <= 7.1


def color_at(ax, lat, lon):
    """The RGB, from 0 to 1, that reaches the page at a position."""
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    x, y = ax.transData.transform(ax.projection.transform_point(lon, lat, ccrs.PlateCarree()))
    return np.asarray(canvas.buffer_rgba())[::-1][int(y), int(x), :3] / 255


def lon_lat(ax, points):
    return ccrs.PlateCarree().transform_points(ax.projection, *np.asarray(points).T)[:, :2]
