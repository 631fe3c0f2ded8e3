"""The Köppen-Geiger zones by name, and the embedded map of them."""

from functools import cache
from importlib.resources import files

import numpy as np
from scipy.spatial import KDTree

from climvar.core.geodesy import EARTH_RADIUS_KM, chord, unit_vectors, wrap_longitude

OCEAN = "ocean"
NO_ZONE = "none"
# A harbour or a lighthouse may fall just off the map's coast.
SHORE_KM = 15.0

ZONE_NAMES = {
    "Af": "tropical rainforest",
    "Am": "tropical monsoon",
    "As": "tropical savanna, dry summer",
    "Aw": "tropical savanna, dry winter",
    "BSh": "hot steppe",
    "BSk": "cold steppe",
    "BWh": "hot desert",
    "BWk": "cold desert",
    "Cfa": "humid subtropical",
    "Cfb": "oceanic",
    "Cfc": "subpolar oceanic",
    "Csa": "Mediterranean, hot summer",
    "Csb": "Mediterranean, warm summer",
    "Csc": "Mediterranean, cool summer",
    "Cwa": "subtropical, dry winter",
    "Cwb": "subtropical highland",
    "Cwc": "cold subtropical highland",
    "Dfa": "humid continental, hot summer",
    "Dfb": "humid continental, warm summer",
    "Dfc": "subarctic",
    "Dfd": "subarctic, severe winter",
    "Dsa": "continental, hot dry summer",
    "Dsb": "continental, warm dry summer",
    "Dsc": "subarctic, dry summer",
    "Dsd": "subarctic, dry summer, severe winter",
    "Dwa": "continental, dry winter, hot summer",
    "Dwb": "continental, dry winter, warm summer",
    "Dwc": "subarctic, dry winter",
    "Dwd": "subarctic, severe dry winter",
    "EF": "ice cap",
    "ET": "tundra",
    OCEAN: "open water",
}


def embedded_zones(lat: np.ndarray, lon: np.ndarray, reach_km: float = SHORE_KM) -> np.ndarray:
    """The zone at each position; at sea, that of the nearest land within `reach_km`, or else "ocean".

    >>> embedded_zones(np.array([33.7, 0.0]), np.array([-84.4, -140.0])).tolist()
    ['Cfa', 'ocean']
    """
    codes, names = _embedded_map()
    per_degree = len(codes) / 180
    rows = np.clip(((90 - lat) * per_degree).astype(int), 0, len(codes) - 1)
    found = codes[rows, ((wrap_longitude(lon) + 180) * per_degree).astype(int) % codes.shape[1]]

    at_sea = np.flatnonzero(found == 0)
    if at_sea.size:
        margin = int(np.degrees(reach_km / EARTH_RADIUS_KM) * per_degree) + 2
        top = max(rows[at_sea].min() - margin, 0)
        band = codes[top : rows[at_sea].max() + margin + 1]
        sea = band == 0
        beside_sea = np.any([np.roll(sea, step, axis) for step in (-1, 1) for axis in (0, 1)], axis=0)
        row, column = np.nonzero(beside_sea & ~sea)
        shore = unit_vectors(90 - (top + row + 0.5) / per_degree, (column + 0.5) / per_degree - 180)
        apart, nearest = KDTree(shore).query(
            unit_vectors(lat[at_sea], lon[at_sea]), distance_upper_bound=chord(reach_km)
        )
        near = np.isfinite(apart)
        found[at_sea[near]] = band[row, column][nearest[near]]
    return names[found]


@cache
def _embedded_map() -> tuple[np.ndarray, np.ndarray]:
    """Codes from 90°N 180°W at 5 arc minutes, and the name of each code; 0 is the ocean."""
    with (files("climvar") / "data" / "koppen_zones.npz").open("rb") as file, np.load(file) as arrays:
        return arrays["codes"], arrays["names"]
