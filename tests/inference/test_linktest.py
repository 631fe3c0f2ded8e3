"""The link test on plain arrays, with no solver."""

import subprocess
import sys

import numpy as np
import pytest

from climvar.core.blocks import SourceBlocks
from climvar.inference.linktest import LaggedSeries, benjamini_hochberg, shift_test
from tests.inference.oracles import by_the_definition, persistent


def lagged_series(values, lags=1):
    """On a ring of locations, with absent sources at their mean."""
    steps, m, _ = values.shape
    series = (values - np.nanmean(values, axis=0)).transpose(1, 2, 0)
    blocks = SourceBlocks.of(["field"] * m, lags)
    x = np.nan_to_num(
        [series[j, :, lags - lag : steps - lag] for j, lag in zip(blocks.variable, blocks.lag, strict=True)]
    )
    y, own = series[..., lags:], blocks.own_lags(np.arange(m))
    nearby = (np.roll(x, 1, axis=1) + np.roll(x, -1, axis=1)) / 2
    return LaggedSeries(x, nearby, np.nan_to_num(y), ~np.isnan(y), np.ones_like(own), own)


def evidence_in(lagged):
    return shift_test(lagged, np.arange(lagged.y.shape[2]))


@pytest.mark.parametrize(("lags", "uniform"), [(1, False), (2, False), (3, True)])
def test_p_values_follow_their_definition(lags, uniform):
    values = persistent(lags)
    values[1:, 1] += 0.4 * values[:-1, 0]
    if uniform:
        values[:, 2] = values[:, 2, :1]
    lagged = lagged_series(values, lags)
    evidence = evidence_in(lagged)
    np.testing.assert_allclose(
        evidence.p_values, by_the_definition(lagged.x, lagged.neighbour_means, lagged.y), rtol=1e-6
    )
    np.testing.assert_array_equal(np.isnan(evidence.q_values), lagged.own)


def test_q_values_are_the_step_up_adjustment_of_the_links_tested():
    adjusted = benjamini_hochberg(np.array([[0.04, np.nan], [0.01, 0.03]]))
    np.testing.assert_allclose(adjusted, [[0.04, np.nan], [0.03, 0.04]])
    assert np.isnan(benjamini_hochberg(np.full((1, 1), np.nan))).all()


def test_p_values_do_not_depend_on_units():
    values = persistent(0)
    plain, rescaled = (evidence_in(lagged_series(one)) for one in (values, values * [[1e-9], [1e5], [1]]))
    np.testing.assert_allclose(plain.p_values, rescaled.p_values, rtol=1e-6)


def test_the_link_test_loads_neither_the_solver_nor_scipys_statistics():
    code = (
        "import sys, climvar.inference.linktest; print({'climvar.solver', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
