"""Maps of an impulse response."""

import numpy as np

from climvar import plot
from tests.plot.fits import PLAINS, empty_fit, remote_link
from tests.plot.inspection import all_text, lon_lat, marks


def test_impulse_maps_follow_the_shock_step_by_step():
    response = remote_link(PLAINS).impulse_response("x", 30, location=0)
    panels = plot.impulse_maps(response, "y").axes
    assert len(panels) == 12
    assert panels[0].get_title() == "Step 1"
    assert panels[-1].get_title() == "Step 30"
    (discs,) = marks(panels[0], "discs")
    darkest = discs.get_offsets()[[discs.get_facecolor().sum(axis=1).argmin()]]
    np.testing.assert_allclose(lon_lat(panels[0], darkest), [PLAINS[1][::-1]])
    silent = empty_fit().impulse_response("a", 1)
    assert "does not reach b" in all_text(plot.impulse_maps(silent, "b"))
