"""The embedded zone map."""

from importlib.resources import files

import numpy as np

from climvar.space.zones import ZONE_NAMES, embedded_zones


def test_the_embedded_map_knows_cities_islands_and_poles():
    places = {
        (1.35, 103.82): "Af",  # Singapore
        (30.04, 31.24): "BWh",  # Cairo
        (51.51, 359.87): "Cfb",  # London
        (55.76, 37.62): "Dfb",  # Moscow
        (-31.95, 115.86): "Csa",  # Perth
        (35.2, -75.5): "Cfa",  # Cape Hatteras, at the water's edge
        (-90, 180): "EF",
        (90, 0): "ocean",
        (30, -40): "ocean",
    }
    assert embedded_zones(*np.array(list(places)).T).tolist() == list(places.values())


def test_every_zone_on_the_map_has_a_plain_name():
    assert set(np.load(files("climvar") / "data" / "koppen_zones.npz")["names"]) == set(ZONE_NAMES)


def test_the_embedded_data_stays_small():
    assert sum(file.stat().st_size for file in (files("climvar") / "data").iterdir()) < 2e6
