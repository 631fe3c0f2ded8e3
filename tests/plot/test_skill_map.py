"""The map of held-out skill."""

from climvar import plot
from tests.plot.fits import AWKWARD
from tests.plot.inspection import all_text, assert_legible, marks


def test_skill_is_green_where_the_model_wins(fit):
    errors = fit.skill.sel(variable=AWKWARD[2]).dropna("location")
    wins = (errors["model"] < errors["ar1"]).values
    ax = plot.skill(fit, AWKWARD[2])
    assert f"at {wins.sum()} of 4 locations" in all_text(ax)
    assert "constant" in all_text(ax)
    colors = marks(plot.skill(fit, AWKWARD[1]), "discs")[0].get_facecolor()
    assert (colors[:, 1] > colors[:, 0]).all()
    assert_legible(ax)
