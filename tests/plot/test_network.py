"""The variable network, and what the heatmap has in common with it."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from climvar import plot
from tests.plot.fits import AWKWARD, LONG, SHORT, empty_fit, fit_of, one_way, unselected_link
from tests.plot.inspection import all_text, arrow_tips, assert_legible, drawn_texts, marks


def test_the_arrowhead_is_at_the_target():
    ax = plot.network(one_way(0.4))
    nodes = {text.get_text(): np.array(text.get_position()) for text in ax.texts}
    (tip,) = arrow_tips(ax)
    assert np.linalg.norm(tip - nodes["y"]) < 12
    assert np.linalg.norm(tip - nodes["x"]) > 12
    assert "1 link with q ≤ 0.05" in all_text(ax)


def test_links_with_evidence_stand_apart_and_colour_follows_the_effect():
    fit = fit_of(SHORT[:4], lam=0.05)
    cross = fit.links().query("source != target and gamma != 0")
    ax = plot.network(fit)
    dashed, solid = marks(ax, "arrows")
    assert len(solid.get_paths()) == 2
    assert (cross["q_value"] <= 0.05).sum() == 2
    assert len(dashed.get_paths()) == len(cross) - 2
    assert len(cross) > 2
    assert solid.get_linestyle()[0][1] is None
    assert dashed.get_linestyle()[0][1] is not None
    assert min(solid.get_linewidth()) > 2 * max(dashed.get_linewidth())
    # One planted link is positive and one negative; every own lag is positive.
    assert sorted(red > blue for red, _, blue, _ in solid.get_color()) == [False, True]
    assert all(red > blue for red, _, blue, _ in marks(ax, "nodes")[0].get_facecolor())


@pytest.mark.parametrize("draw", [plot.network, plot.heatmap])
def test_a_lack_of_evidence_or_links_is_said_plainly(draw):
    assert "No link has q ≤ 0.05; 2 only selected" in all_text(
        draw(fit_of(("a", "b"), lags=2, lam=0.01), lag=2)
    )
    assert "No links between variables" in all_text(draw(empty_fit(), lag=2))
    assert "No link selected, though 1 with q ≤ 0.05" in all_text(draw(unselected_link()))


def test_panels_share_one_layout_and_one_scale():
    fits = {"strong": one_way(0.1), "weak": one_way(1.2), "other order": fit_of(("y", "x"))}
    panels = plot.networks(fits).axes
    for ax in panels[1:]:
        np.testing.assert_array_equal(*(marks(one, "nodes")[0].get_offsets() for one in (ax, panels[0])))
    strong, weak = (marks(ax, "arrows")[-1].get_color()[0].sum() for ax in panels[:2])
    assert strong < weak - 0.5
    assert len({ax.collections[0].norm.vmax for ax in plot.heatmaps(fits).axes}) == 1


@pytest.mark.parametrize("names", [("tmp",), ("a", "b"), AWKWARD, SHORT, LONG], ids=len)
def test_figures_are_legible_at_print_size(names):
    fit = fit_of(names)
    fits = dict.fromkeys(["All locations", "Dfb: humid continental, warm summer", "$1_$"], fit)
    for drawn in (plot.network(fit), plot.heatmap(fit), plot.networks(fits), plot.heatmaps(fits)):
        assert_legible(drawn)


def test_names_reach_the_page_as_written():
    assert {"<b>x</b>", "$a_$", "_under"} <= {
        string for string, *_ in drawn_texts(plot.network(fit_of(AWKWARD)))
    }


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_callers_axes_are_used_and_may_be_retitled(layout):
    left, right = Figure(figsize=(7, 3.5), layout=layout).subplots(1, 2)
    assert plot.network(fit_of(SHORT[:4]), ax=left) is left
    assert plot.heatmap(fit_of(SHORT[:4]), ax=right) is right
    left.set_title("(a) My own title")
    assert_legible(left)
