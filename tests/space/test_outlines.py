"""The embedded outlines."""

import numpy as np
import pytest
import shapely

from climvar.space.outlines import LAYERS, outlines


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_no_outline_jumps_across_the_map(layer):
    points, line = shapely.get_coordinates(outlines(layer), return_index=True)
    assert np.abs(np.diff(points[:, 0]))[np.diff(line) == 0].max() < 30


def test_the_land_rings_enclose_the_earths_share_of_land():
    points, ring = shapely.get_coordinates(outlines("land"), return_index=True)
    height = np.sin(np.radians(points[:, 1]))
    strips = -np.diff(points[:, 0]) * (height[1:] + height[:-1]) / 2
    assert strips[np.diff(ring) == 0].sum() / 720 == pytest.approx(0.29, abs=0.005)
