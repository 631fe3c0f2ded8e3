"""The block bootstrap with a plain mean as its estimator."""

import numpy as np
import pytest
from scipy import signal

from climvar.inference.resampling import Replicate, block_rows, percentile_interval, resampled_rows, tally


def test_rows_come_in_runs_and_each_is_equally_likely():
    rng = np.random.default_rng(0)
    rows = np.array([block_rows(10, 4, rng) for _ in range(4000)])
    assert (np.diff(rows[:, :8].reshape(-1, 4)) % 10 == 1).all()
    np.testing.assert_allclose(np.bincount(rows.ravel()) / 4000, 1, atol=0.05)


def test_blocks_give_the_standard_error_of_an_autocorrelated_mean():
    series = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal(8000))

    def refit(rows):
        return Replicate(np.array([[[True, False]]]), np.array([[series[rows].mean()]]))

    draws = tally(map(refit, resampled_rows(8000, block=40, seed=0, replicates=range(500))), seed=0, block=40)
    low, high = percentile_interval(draws.effects, 0.9)
    assert (high - low).item() == pytest.approx(2 * 1.645 / (1 - 0.5) / np.sqrt(8000), rel=0.15)
    assert draws.links.tolist() == [[500]]
    assert draws.edges.tolist() == [[[500, 0]]]
