import numpy as np
import pytest
import xarray as xr

import climvar
from climvar.core.system.threads import start_workers
from climvar.model.bootstrap import attach_replicates, draw_replicates
from tests.solver.explicit import dataset


@pytest.mark.parametrize("pooling", [True, False])
def test_true_links_are_selected_often_and_their_effects_covered(pooling):
    """Coverage is counted on true links alone: an unselected link's interval always holds 0."""
    covered, widths, true_links, others = [], [], [], []
    for seed in (2, 3, 4):
        truth = climvar.simulate(20, 6, 500, seed=seed)
        real, effect = truth.gamma.values != 0, (truth.gamma * truth.theta.sum("edge")).values / 20
        found = climvar.fit(truth.data, truth.graph, pooling=pooling).bootstrap(60)
        true_links += list(found["frequency"].values[real])
        others += list(found["frequency"].values[~real])
        low, high = found["effect_low"].values[real], found["effect_high"].values[real]
        covered += list((low <= effect[real]) & (effect[real] <= high))
        widths += list((high - low) / effect[real])
    assert np.mean(true_links) > 0.9
    assert np.mean(others) < 0.2
    assert np.mean(covered) > 0.8
    assert np.median(widths) < 0.3


def test_frequencies_and_intervals_reach_the_right_link_and_edge():
    values = np.random.default_rng(0).standard_normal((600, 2, 6))
    values[2:, 1, 4] += 0.8 * values[:-2, 0, 1]
    data = dataset(values)
    fit = climvar.fit(data, climvar.spatial_graph(data, cutoff=1.0), lags=2, pooling=False)
    found = fit.bootstrap(40)

    link = fit.links().set_index(["lag", "source", "target"]).loc[2, "v0", "v1"]
    assert link["frequency"] > 0.8
    assert 0 < link["effect_low"] < 0.8 / 6 < link["effect_high"]
    edges = fit.edges("v0", "v1", lag=2).set_index(["source_location", "target_location"])
    assert edges.loc[(1, 4), "frequency"] == link["frequency"]
    assert found["edge_frequency"].sel(lag=2, source="v0", target="v1").median() < 0.5


def test_too_few_replicates_for_the_level_are_warned_of():
    fit = climvar.fit(climvar.simulate(10, 3, 100).data)
    with pytest.warns(climvar.DataWarning, match="19 bootstrap replicates are too few for 90%"):
        fit.bootstrap(19)


@pytest.mark.parametrize(("copies", "independent"), [(False, 16), (True, 1)])
def test_interval_width_is_the_textbook_one_for_the_number_of_independent_places(copies, independent):
    values = np.random.default_rng(0).standard_normal((400, 2, 16))
    values = np.repeat(values[:, :, :1], 16, axis=2) if copies else values
    values[1:, 1] += 0.5 * values[:-1, 0]
    data = dataset(values)
    found = (
        climvar.fit(data, climvar.spatial_graph(data, neighbors=0))
        .bootstrap(200)
        .sel(lag=1, source="v0", target="v1")
    )
    assert float(found["effect_high"] - found["effect_low"]) == pytest.approx(
        2 * 1.645 / np.sqrt(400 * independent), rel=0.25
    )


def test_one_seed_gives_one_result_however_the_replicates_are_split():
    fit = climvar.fit(climvar.simulate(10, 3, 100).data)
    whole = fit.bootstrap(20, seed=5)
    xr.testing.assert_identical(
        whole, attach_replicates(fit, [draw_replicates(fit, part, 5) for part in (range(7), range(7, 20))])
    )
    assert not whole.equals(fit.bootstrap(20, seed=6))


def test_the_bootstrap_uses_the_threads_that_the_fit_or_the_call_was_given(monkeypatch):
    fit, asked = climvar.fit(climvar.simulate(10, 3, 100).data, threads=1), []
    monkeypatch.setattr(
        "climvar.model.bootstrap.start_workers", lambda count: asked.append(count) or start_workers(count)
    )
    xr.testing.assert_identical(fit.bootstrap(20), fit.bootstrap(20, threads=3))
    assert asked == [1, 3]
