import numpy as np
import pytest
from sklearn.linear_model import Lasso

import climvar
from climvar.solver.kernels import acs
from tests.solver.explicit import PLAIN, centred, dataset, explicit, problem


def test_the_held_out_score_is_that_of_an_outside_lasso_on_contiguous_folds():
    data, graph = problem(0, steps=81)
    y, blocks = explicit(data, graph)
    design, fold, errors = np.hstack(blocks), np.repeat(np.arange(5), 16 * 11), []
    for held in (fold == number for number in range(5)):
        # A fold's penalty on the RSS is lam × √(all rows × its rows).
        peer = Lasso(0.3 * np.sqrt(80 * 64) / (2 * 64 * 11), fit_intercept=False, tol=1e-10).fit(
            design[~held], y.T[~held]
        )
        errors.append(y.T[held] - peer.predict(design[held]))
    fit = climvar.fit(data, graph, method="lasso", lam=0.3, refit=False)
    assert fit.tuning_curve["score"].item() == pytest.approx(np.mean(np.square(errors)), rel=1e-3)
    assert float(fit.skill["model"].mean()) == pytest.approx(np.mean(np.square(errors)), rel=1e-3)


def test_the_refits_score_is_the_error_of_its_held_out_predictions():
    data, graph = problem(1)
    for pooling in (True, False):
        fit = climvar.fit(data, graph, pooling=pooling)
        assert fit.tuning_curve.query("chosen")["score"].item() == pytest.approx(
            float(fit.skill["model"].mean()), rel=1e-3
        )


def test_bic_is_the_papers_formula():
    data, graph = problem(2, steps=300)
    fit, values = climvar.fit(data, graph, tuning="bic", **PLAIN), centred(data).reshape(300, -1)
    squares = ((values[1:] - values[:-1] @ fit.transition().T) ** 2).sum()
    expected = 299 * 33 * np.log(squares / (299 * 33)) + fit.transition().nnz * np.log(299)
    assert fit.tuning_curve.query("chosen")["score"].item() == pytest.approx(expected, rel=2e-3)
    assert fit.gamma.any()
    assert (fit.tuning_curve["mu"] == 0).any()
    assert (fit.tuning_curve["mu"] > 0).any()


def test_bic_warns_when_it_chooses_the_empty_model():
    truth = climvar.simulate(40, 5, 100, spectral_radius=0.3)
    with pytest.warns(climvar.DataWarning, match="empty.*BIC"):
        climvar.fit(truth.data, truth.graph, tuning="bic", pooling=False)


def test_a_fit_at_given_penalties_does_not_depend_on_the_search():
    data, graph = problem(3)
    tuned = climvar.fit(data, graph, **PLAIN)
    again = climvar.fit(data, graph, **{name: tuned.penalties[name] for name in ("lam", "mu", "c")}, **PLAIN)
    assert tuned.theta.equals(again.theta)
    assert len(again.tuning_curve) == 1


@pytest.mark.parametrize(
    ("options", "pooled"), [({}, True), ({"mixed_signs": True}, False), ({"density": 0.25}, False)]
)
def test_pooling_is_chosen_where_it_is_right_and_the_network_is_found(options, pooled):
    truth = climvar.simulate(seed=3, **options)
    fit = climvar.fit(truth.data, truth.graph)
    assert fit.pooled == pooled
    assert climvar.score(fit, truth)["network_f1"] > 0.95
    assert fit.theta.equals(climvar.fit(truth.data, truth.graph, pooling=pooled).theta)


def test_pooling_finds_a_shared_local_and_neighbour_effect():
    values = np.random.default_rng(0).standard_normal((400, 2, 30))
    data = dataset(values)
    graph = climvar.spatial_graph(data, neighbors=3)
    shared = 0.3 * np.eye(30) - 0.2 * (graph.adjacency.toarray() - np.eye(30)) / 3
    data["v1"][1:] += values[:-1, 0] @ shared.T
    np.testing.assert_allclose(climvar.fit(data, graph).transition().toarray()[30:, :30], shared, atol=0.03)


def test_distance_weights_are_raised_where_effects_are_local():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((150, 2, 20))
    values[1:, 1] += values[:-1, 0] * rng.choice([-0.3, 0.3], 20)
    data = dataset(values)
    fit = climvar.fit(data, climvar.spatial_graph(data, cutoff=0.6), pooling=False, mu=0)
    assert fit.penalties["c"] > 0


@pytest.mark.parametrize("lags", [1, 2, 3])
def test_the_lag_order_is_found(lags):
    values = np.random.default_rng(lags).standard_normal((300, 2, 10))
    values[lags:, 1] += 0.4 * values[:-lags, 0]
    fit = climvar.fit(dataset(values), lags="auto")
    assert fit.lags == lags
    assert fit.settings["lags"] == "auto"


def test_removed_seasonal_means_do_not_let_noise_look_predictable():
    """In-sample anomalies sum to zero over the years, which a dense model could exploit."""
    data = dataset(np.random.default_rng(0).standard_normal((60, 8, 16)))
    anomalies = climvar.prepare(data, period="month", difference=False)
    fit = climvar.fit(anomalies, climvar.spatial_graph(data, neighbors=7), lam=0.01, mu=0, pooling=False)
    assert float(fit.skill["model"].sum() / fit.skill["climatology"].sum()) > 0.999


def test_a_solver_that_runs_out_of_rounds_says_so(monkeypatch):
    monkeypatch.setattr(acs, "MAX_ROUNDS", 1)
    monkeypatch.setattr("climvar.solver.estimator.solve_acs", acs.solve_acs.py_func)
    with pytest.warns(climvar.DataWarning, match="did not converge"):
        assert not climvar.fit(*problem(0), lam=0.5, mu=0.1, **PLAIN).converged
