"""The p- and q-values that a fit reports."""

import numpy as np
import pytest
from scipy import stats

import climvar
from tests.inference.oracles import by_the_definition, persistent
from tests.solver.explicit import centred, dataset, problem

UNTUNED = {"lam": 1e6, "mu": 0, "pooling": False, "refit": False}
pytestmark = pytest.mark.filterwarnings("ignore:The model is empty")  # UNTUNED selects nothing


@pytest.mark.parametrize(("lags", "uniform"), [(1, False), (2, False), (3, True)])
def test_each_link_is_labelled_with_its_own_p_and_q_value(lags, uniform):
    data, graph = problem(lags)
    if uniform:
        data["v2"][:] = data["v2"].values[:, :1]
        graph = climvar.spatial_graph(data, neighbors=2)
    series, others = centred(data).transpose(1, 2, 0), graph.adjacency.toarray() - np.eye(11)
    x = np.concatenate([series[..., lags - lag : -lag] for lag in range(1, lags + 1)])
    expected = by_the_definition(
        x, others / np.maximum(others.sum(axis=1, keepdims=True), 1) @ x, series[..., lags:]
    )

    links = climvar.fit(data, graph, lags=lags, **UNTUNED).links()
    cross = links["source"] != links["target"]
    np.testing.assert_allclose(links["p_value"], expected.T.ravel(), rtol=1e-6)
    np.testing.assert_allclose(
        links["q_value"][cross], stats.false_discovery_control(links["p_value"][cross])
    )
    assert links["q_value"][~cross].isna().all()


@pytest.mark.parametrize(
    "gaps", [False, pytest.param(True, marks=pytest.mark.filterwarnings("ignore:Missing values"))]
)
def test_unrelated_series_that_are_smooth_in_time_and_space_pass_at_about_the_nominal_rate(gaps):
    p_values = []
    for seed in range(25):
        values = persistent(seed, steps=150, m=6, p=12, memory=0.6)
        if gaps:
            values[np.random.default_rng([seed, 1]).random(values.shape) < 0.1] = np.nan
        p_values += (
            climvar.fit(dataset(values), **UNTUNED).links().query("source != target")["p_value"].tolist()
        )
    assert 0.02 < np.mean(np.array(p_values) < 0.05) < 0.08
