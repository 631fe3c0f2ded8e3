"""The colour scale."""

import numpy as np
import pytest

from climvar.plot._drawing.style import ColorScale


def test_the_scale_covers_its_values_and_matches_its_bar():
    values = np.array([-0.37, 0, 0.05, np.nan])
    scale = ColorScale(values, "")
    assert scale.limit == pytest.approx(0.4)
    np.testing.assert_allclose(scale(values[:3]), scale.colors(scale.norm(values[:3])))
