"""The part of the globe that a map shows."""

import numpy as np

from climvar.plot._drawing.map_extent import extent_of


def test_an_extent_holds_its_positions_and_stays_on_the_globe():
    rng = np.random.default_rng(0)
    for _ in range(300):
        lat = np.clip(rng.uniform(-90, 90) + rng.normal(0, 10 ** rng.uniform(-2, 2), 4), -90, 90)
        lon = rng.uniform(-180, 180) + rng.normal(0, 10 ** rng.uniform(-2, 2.3), 4)
        extent = extent_of(lat, lon)
        assert -90 <= extent.south <= lat.min()
        assert lat.max() <= extent.north <= 90
        assert ((lon - extent.west) % 360).max() <= extent.east - extent.west
        assert extent.east - extent.west <= 360
