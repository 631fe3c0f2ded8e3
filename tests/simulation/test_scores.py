import numpy as np
import pytest
from sklearn import metrics

import climvar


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
