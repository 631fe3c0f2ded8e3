"""Networks and heatmaps."""

from itertools import permutations

import numpy as np
import pytest
from matplotlib.figure import Figure

from climvar import InputError, plot
from climvar.plot.ring_layout import ring_layout
from climvar.plot.style import Scale
from climvar.plot.text import wrapped_names
from tests.plot.fits import AWKWARD, fit_of, one_way
from tests.plot.looking import arrow_tips, assert_legible, drawn_texts, marks, words

SHORT = tuple(f"V{number}" for number in range(14))
LONG = tuple(f"{'near_surface_' * (number % 2)}quantity_{number}" for number in range(20))


def test_the_arrowhead_is_at_the_target():
    ax = plot.network(one_way(0.4))
    nodes = {text.get_text(): np.array(text.get_position()) for text in ax.texts}
    (tip,) = arrow_tips(ax)
    assert np.linalg.norm(tip - nodes["y"]) < 12 < np.linalg.norm(tip - nodes["x"])
    assert "1 link with q ≤ 0.05" in words(ax)


def test_the_heatmap_has_sources_across_and_targets_down():
    ax = plot.heatmap(one_way(0.4))
    assert ax.get_xlabel().startswith("source")
    assert ax.get_ylabel().startswith("target")
    assert [label.get_text() for label in ax.get_xticklabels() + ax.get_yticklabels()] == list("xyxy")
    cells = ax.collections[0].get_array().filled(0).reshape(2, 2)
    np.testing.assert_allclose(cells, [[0, 0], [0.5893, 0]], atol=1e-3)
    (frame,) = marks(ax, "significant")[-1].get_paths()
    np.testing.assert_allclose(frame.vertices[:4].mean(axis=0), (0, 1), atol=1e-9)


def test_links_with_evidence_stand_apart_and_colour_follows_the_effect():
    fit = fit_of(SHORT[:4], lam=0.05)
    cross = fit.links().query("source != target and gamma != 0")
    ax = plot.network(fit)
    dashed, solid = marks(ax, "arrows")
    assert len(solid.get_paths()) == (cross["q_value"] <= 0.05).sum() == 2
    assert len(dashed.get_paths()) == len(cross) - 2 > 0
    assert solid.get_linestyle()[0][1] is None
    assert dashed.get_linestyle()[0][1] is not None
    assert min(solid.get_linewidth()) > 2 * max(dashed.get_linewidth())
    # One planted link is positive and one negative; every own lag is positive.
    assert sorted(red > blue for red, _, blue, _ in solid.get_color()) == [False, True]
    assert all(red > blue for red, _, blue, _ in marks(ax, "nodes")[0].get_facecolor())


@pytest.mark.parametrize("draw", [plot.network, plot.heatmap])
def test_a_lack_of_evidence_or_links_is_said_plainly(draw):
    assert "No link has q ≤ 0.05; 2 only selected" in words(draw(fit_of(("a", "b"), lags=2, lam=0.01), lag=2))
    assert "No links between variables" in words(draw(fit_of(("a", "b"), lags=2, lam=99), lag=2))
    assert "No link selected, though 1 with q ≤ 0.05" in words(draw(one_way(2)))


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


def test_long_names_are_never_shortened_into_the_same_label():
    names = [f"tendency_of_air_temperature_{cause}_at_the_top_of_the_layer" for cause in ("dry", "wet")]
    assert [label.replace("\n", "") for label in wrapped_names(names, 50, 7, 2)] == names


@pytest.mark.parametrize("names", [SHORT[:3], SHORT[:6], SHORT, LONG], ids=len)
@pytest.mark.parametrize("side", [156, 240])
def test_arrows_clear_other_nodes_and_two_way_pairs_part(names, side):
    ring = ring_layout(names, side, side)
    for source, target in permutations(range(len(names)), 2):
        path = ring.route(source, target, two_way=True)
        others = np.delete(ring.centers, [source, target], axis=0)
        assert np.linalg.norm(path[:, None] - others, axis=-1).min() > ring.node_radius
        assert np.linalg.norm(path[16] - ring.route(target, source, two_way=True)[15]) > 3


def test_the_scale_covers_its_values_and_matches_its_bar():
    values = np.array([-0.37, 0, 0.05, np.nan])
    scale = Scale(values, "")
    assert scale.limit == pytest.approx(0.4)
    np.testing.assert_allclose(scale(values[:3]), scale.colors(scale.norm(values[:3])))


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_callers_axes_are_used_and_may_be_retitled(layout):
    left, right = Figure(figsize=(7, 3.5), layout=layout).subplots(1, 2)
    assert plot.network(fit_of(SHORT[:4]), ax=left) is left
    assert plot.heatmap(fit_of(SHORT[:4]), ax=right) is right
    left.set_title("(a) My own title")
    assert_legible(left)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: plot.network(fit, lag=2), "no lag 2"),
        (lambda fit: plot.heatmap(fit.data), "climvar.fit"),
        (lambda fit: plot.networks([fit]), "dictionary"),
        (lambda fit: plot.network(fit, ax=Figure().subplots(2)), "one matplotlib Axes"),
        (lambda fit: plot.edge_map(fit, "x", "z"), "Unknown variable 'z'"),
        (lambda fit: plot.graph(fit.data), "spatial_graph"),
        (lambda fit: plot.locations(fit, parallel=120), "not a latitude"),
        (lambda fit: plot.intervals(fit), "bootstrap"),
        (lambda fit: plot.skill(fit, against="persistence"), "ar1, climatology"),
        (lambda fit: plot.forecast(fit, "x", location="Paris"), "Unknown location"),
        (lambda fit: plot.impulse_maps(fit.data, "y"), "impulse_response"),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(one_way(0.4))
