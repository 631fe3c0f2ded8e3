import numpy as np
import pytest

from climvar.inference.shrinkage import posterior_means


def test_normal_effects_get_the_closed_form():
    rng = np.random.default_rng(0)
    stderr = rng.uniform(0.5, 2, 5000)
    effect = rng.normal(1, 1, 5000) + rng.normal(0, stderr)
    exact = 1 + (effect - 1) / (1 + stderr**2)
    assert np.abs(posterior_means(effect, stderr) - exact).mean() < 0.05


@pytest.mark.parametrize("share", [0.1, 0.5, 1.0])
@pytest.mark.parametrize("seed", range(3))
def test_the_effects_that_stand_out_are_not_overstated(share, seed):
    truth = 1.5 * (np.arange(3000) < 3000 * share)
    effect = np.random.default_rng(seed).normal(truth)
    picked = effect > 2.5
    assert effect[picked].mean() > 1.9 * truth[picked].mean()
    corrected = posterior_means(effect, np.ones(3000))
    assert corrected[picked].mean() == pytest.approx(truth[picked].mean(), abs=0.35)
