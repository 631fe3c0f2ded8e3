import numpy as np
import pytest
from sklearn import metrics

import climvar
from climvar.simulation import paper_study as study
from tests.solver.explicit import centred


@pytest.mark.parametrize(
    "options", [{}, {"lags": 2, "mixed_signs": True}, {"density": 0.25, "noise_correlation": 0.5}]
)
def test_regression_on_a_long_run_recovers_what_was_planted(options):
    truth, lags = climvar.simulate(10, 3, 20_000, **options), options.get("lags", 1)
    values = centred(truth.data).reshape(20_000, -1)
    sources = np.hstack([values[lags - lag : -lag] for lag in range(1, lags + 1)])
    found = np.linalg.lstsq(sources, values[lags:])[0]
    planted = np.hstack([truth.transition(lag).toarray() for lag in range(1, lags + 1)])
    np.testing.assert_allclose(found.T, planted, atol=0.06)
    noise = np.cov((values[lags:] - sources @ found).T)
    np.testing.assert_allclose(np.diagonal(noise), 1, atol=0.05)
    assert (noise[::2, 1::2].diagonal().mean() > 0.3) == ("noise_correlation" in options)
    assert (planted < 0).any() == ("mixed_signs" in options)
    assert set((truth.theta != 0).sum("edge").values.ravel()) <= {0, 20 * options.get("density", 1)}


def test_the_design_has_equal_cliques_own_lags_and_two_other_sources_a_target():
    truth = climvar.simulate(60, 20, 5)
    assert len(truth.graph.indices) == 720 and truth.gamma.values[0].diagonal().all()
    assert 40 < (truth.gamma != 0).sum() < 76


def test_scores_agree_with_scikit_learn():
    truth = climvar.simulate(10, 4, 100)
    fit = climvar.fit(truth.data, truth.graph, method="lasso", lags=2, lam=0.4)
    found = np.hstack([fit.transition(lag).toarray() for lag in (1, 2)])
    true = np.hstack([truth.transition().toarray(), np.zeros((40, 40))])
    labels = (true.ravel() != 0, found.ravel() != 0)
    expected = {
        "sensitivity": metrics.recall_score(*labels),
        "specificity": metrics.recall_score(*labels, pos_label=False),
        "accuracy": metrics.accuracy_score(*labels),
        "f1": metrics.f1_score(*labels),
        "mcc": metrics.matthews_corrcoef(*labels),
        "relative_error": np.linalg.norm(found - true) / np.linalg.norm(true),
        "network_f1": metrics.f1_score(
            *(b.reshape(4, 10, 8, 10).any(axis=(1, 3)).ravel() for b in (true, found))
        ),
    }
    assert climvar.score(fit, truth) == pytest.approx(expected)


def test_the_study_sets_our_means_beside_the_papers():
    names = [name for name in study.ROWS if name.startswith("A.1")]
    records = [{"row": name, **study.run_replication(name, index, 1)} for name in names for index in range(3)]
    table = study.compare(records).set_index("estimator")
    assert (
        len(study.ROWS) == 42
        and (table["replications"] == 3).all()
        and table.loc["VAR(2)", "paper_f1"] == 0.885
    )
    assert (
        table.loc["default", "relative_error"]
        < table.loc["unpooled", "relative_error"]
        < table.loc["lasso", "relative_error"]
    )
    assert (table["f1"] > table["paper_f1"]).all()


def test_a_link_free_copy_keeps_each_field_and_loses_the_links():
    truth = climvar.simulate(20, 4, 480, seed=1)
    data = truth.data + 5 * np.cos(truth.data["time"].dt.month)
    copy = climvar.link_free_copy(data, seed=1)
    before, after = (
        climvar.prepare(one, period="month", detrend=True, difference=False) for one in (data, copy)
    )
    np.testing.assert_allclose(np.corrcoef(after["x1"].T), np.corrcoef(before["x1"].T), atol=0.05)
    np.testing.assert_allclose(
        *(one["x1"].groupby("time.month").mean().mean("location") for one in (copy, data)), atol=0.7
    )
    passed = [(climvar.fit(one, truth.graph).links()["q_value"] <= 0.05).sum() for one in (before, after)]
    assert passed[0] >= (truth.gamma != 0).sum() - 4 > 0 == passed[1]
