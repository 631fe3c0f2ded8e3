"""The embedded Natural Earth outlines, so that maps need no download."""

from functools import cache
from importlib.resources import files

import numpy as np
import shapely

from climvar.core.errors import unknown

LAYERS = ("coast", "borders", "states", "lakes", "land")


@cache
def outlines(layer: str) -> list[shapely.LineString]:
    """The lines of a layer as (lon, lat), none crossing 180°.

    Those of "land" and "lakes" are closed rings, to be filled: anticlockwise, and clockwise round holes.
    """
    if layer not in LAYERS:
        raise unknown("outline layer", layer, LAYERS)
    with (files("climvar") / "data" / "outlines.npz").open("rb") as file, np.load(file) as arrays:
        points, lengths = arrays[f"{layer}_steps"].cumsum(axis=0) / 100, arrays[f"{layer}_lengths"]
    return list(shapely.linestrings(points, indices=np.repeat(np.arange(len(lengths)), lengths)))
