import numpy as np
import pytest
from scipy import stats

import climvar
from tests.solver.explicit import centred, dataset, problem

UNTUNED = {"lam": 1e6, "mu": 0, "pooling": False, "refit": False}


def by_the_definition(data, graph, lags):
    """(lag, target, source) p-values, by explicit regressions and shifts."""
    values = centred(data)
    steps, m, p = values.shape
    others = graph.adjacency.toarray() - np.eye(p)
    mean = others / np.maximum(others.sum(axis=1, keepdims=True), 1)
    sources = [values[lags - lag : steps - lag, j] for lag in range(1, lags + 1) for j in range(m)]
    features = np.array([[x, x @ mean.T] for x in sources])
    found = np.empty((m, len(sources)))
    for i, j in np.ndindex(found.shape):
        rest, y = np.delete(features, j, axis=0).reshape(-1, (steps - lags) * p).T, values[lags:, i].ravel()
        residual = (y - rest @ np.linalg.lstsq(rest, y)[0]).reshape(-1, p)
        sums = np.array(
            [
                (features[j] * np.roll(residual, -shift, axis=0)).sum(axis=(1, 2))
                for shift in range(len(residual))
            ]
        )
        spread = sums.T @ sums / len(sums)
        rank = np.linalg.matrix_rank(spread, rtol=1e-9)
        found[i, j] = stats.chi2.sf(sums[0] @ np.linalg.pinv(spread, rtol=1e-9) @ sums[0], rank)
    return found.reshape(m, lags, m).swapaxes(0, 1)


@pytest.mark.parametrize(("lags", "uniform"), [(1, False), (2, False), (3, True)])
def test_p_and_q_values_follow_their_definitions(lags, uniform):
    data, graph = problem(lags)
    if uniform:
        data["v2"][:] = data["v2"].values[:, :1]
        graph = climvar.spatial_graph(data, neighbors=2)
    links = climvar.fit(data, graph, lags=lags, **UNTUNED).links()
    np.testing.assert_allclose(
        links["p_value"], by_the_definition(data, graph, lags).swapaxes(1, 2).ravel(), rtol=1e-6
    )
    cross = links["source"] != links["target"]
    np.testing.assert_allclose(
        links["q_value"][cross], stats.false_discovery_control(links["p_value"][cross])
    )
    assert links["q_value"][~cross].isna().all()


def test_p_values_do_not_depend_on_units():
    data, graph = problem(0)
    rescaled = data.assign(v0=data["v0"] * 1e-9, v1=data["v1"] * 1e5)
    ours, theirs = (climvar.fit(one, graph, **UNTUNED).links()["p_value"] for one in (data, rescaled))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize("gaps", [False, True])
def test_unrelated_series_that_are_smooth_in_time_and_space_pass_at_about_the_nominal_rate(gaps):
    p_values = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        values = rng.standard_normal((150, 6, 12)) + 2 * rng.standard_normal((150, 6, 1))
        for t in range(1, 150):
            values[t] += 0.6 * values[t - 1]
        if gaps:
            values[rng.random(values.shape) < 0.1] = np.nan
        p_values += (
            climvar.fit(dataset(values), **UNTUNED).links().query("source != target")["p_value"].tolist()
        )
    assert 0.02 < np.mean(np.array(p_values) < 0.05) < 0.08
