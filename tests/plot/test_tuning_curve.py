"""The tuning curve."""

import numpy as np

from climvar import plot
from tests.plot.fits import unselected_link
from tests.plot.inspection import all_text, assert_legible, marks


def test_the_tuning_curve_marks_the_choice(fit):
    ax = plot.tuning(fit)
    chosen = fit.tuning_curve.query("chosen")[["lam", "score"]]
    np.testing.assert_allclose(marks(ax, "chosen")[0].get_offsets(), chosen)
    shown = sum(len(line.get_xdata()) for line in ax.lines) + sum(
        len(dots.get_offsets()) for dots in ax.collections
    )
    assert shown == len(fit.tuning_curve) + 1
    assert_legible(ax)
    assert "Nothing was searched" in all_text(plot.tuning(unselected_link()))
