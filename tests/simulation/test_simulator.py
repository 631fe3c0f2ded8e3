import numpy as np
import pytest

import climvar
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
    assert len(truth.graph.indices) == 720
    assert truth.gamma.values[0].diagonal().all()
    assert 40 < (truth.gamma != 0).sum() < 76
