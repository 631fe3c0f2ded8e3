import numpy as np
import pytest
import xarray as xr

import climvar
from climvar.model.bootstrap import attach_replicates, draw_replicates
from tests.solver.explicit import dataset


@pytest.mark.parametrize("pooling", [True, False])
def test_true_links_are_selected_often_and_their_effects_covered(pooling):
    truth = climvar.simulate(20, 6, 500, seed=2)
    fit = climvar.fit(truth.data, truth.graph, pooling=pooling)
    found, real, effect = (
        fit.bootstrap(60),
        truth.gamma.values != 0,
        (truth.gamma * truth.theta.sum("edge")).values / 20,
    )
    assert found["frequency"].values[real].mean() > 0.9 > 0.2 > found["frequency"].values[~real].mean()
    assert ((found["effect_low"] <= effect) & (effect <= found["effect_high"])).mean() > 0.8
    assert (found["edge_frequency"].max("edge") <= found["frequency"]).all()
    links = fit.links()
    assert links["effect"].between(
        links["effect_low"], links["effect_high"]
    ).all() and "frequency" in fit.edges("x1", "x1")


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
