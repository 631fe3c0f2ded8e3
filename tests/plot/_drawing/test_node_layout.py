"""The paths of a network's arrows."""

from itertools import permutations

import numpy as np
import pytest

from climvar.plot._drawing.node_layout import layout_nodes
from tests.plot.fits import LONG, SHORT


@pytest.mark.parametrize("names", [SHORT[:3], SHORT[:6], SHORT, LONG], ids=len)
@pytest.mark.parametrize("side", [156, 240])
def test_arrows_clear_other_nodes_and_opposite_arrows_are_apart(names, side):
    layout = layout_nodes(names, side, side)
    for source, target in permutations(range(len(names)), 2):
        path = layout.arrow_path(source, target, two_way=True)
        others = np.delete(layout.centers, [source, target], axis=0)
        assert np.linalg.norm(path[:, None] - others, axis=-1).min() > layout.node_radius
        assert np.linalg.norm(path[16] - layout.arrow_path(target, source, two_way=True)[15]) > 3
