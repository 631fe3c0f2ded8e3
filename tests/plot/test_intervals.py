"""Bootstrap intervals."""

import numpy as np
import pytest

from climvar import DataWarning, plot
from tests.plot.fits import AWKWARD, empty_fit
from tests.plot.inspection import all_text, assert_legible, marks


def test_intervals_are_those_of_the_links(fit):
    ax = plot.intervals(fit)
    link = fit.links().set_index(["source", "target"]).loc[AWKWARD[:2]]
    row = [label.get_text() for label in ax.get_yticklabels()].index(r"<b>x</b> → \$a_\$")
    expected = [(link["effect_low"], row), (link["effect_high"], row)]
    np.testing.assert_allclose(marks(ax, "intervals")[0].get_segments()[row], expected)
    assert_legible(ax)


def test_intervals_of_an_empty_fit():
    fit = empty_fit(("a",), lags=1)
    with pytest.warns(DataWarning, match="too few"):
        fit.bootstrap(3)
    assert "No links" in all_text(plot.intervals(fit))
