"""The map of the locations."""

import numpy as np

from climvar import plot
from tests.plot.fits import planted
from tests.plot.inspection import all_text, assert_legible, marks


def test_locations_are_told_apart_by_zone():
    sites = planted(("a",)).assign_coords(zone=("location", ["BSk", "Cfa", "BSk", "$my_$", "Cfa"]))
    ax = plot.locations(sites, parallel=39)
    assert "BSk: cold steppe (2)" in all_text(ax)
    assert len({tuple(dots.get_facecolor()[0]) for dots in ax.collections[:3]}) == 3
    np.testing.assert_allclose(marks(ax, "parallel")[0].get_paths()[0].vertices[:, 1], 39)
    assert_legible(ax)
