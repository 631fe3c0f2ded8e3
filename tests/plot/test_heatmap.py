"""The heatmap of effects."""

import numpy as np

from climvar import plot
from tests.plot.fits import one_way
from tests.plot.inspection import marks


def test_the_heatmap_has_sources_across_and_targets_down():
    ax = plot.heatmap(one_way(0.4))
    assert ax.get_xlabel().startswith("source")
    assert ax.get_ylabel().startswith("target")
    assert [label.get_text() for label in ax.get_xticklabels() + ax.get_yticklabels()] == list("xyxy")
    cells = ax.collections[0].get_array().filled(0).reshape(2, 2)
    np.testing.assert_allclose(cells, [[0, 0], [0.5893, 0]], atol=1e-3)
    (frame,) = marks(ax, "significant")[-1].get_paths()
    np.testing.assert_allclose(frame.vertices[:4].mean(axis=0), (0, 1), atol=1e-9)
