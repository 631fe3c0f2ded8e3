"""The link test on plain arrays, with no solver."""

import subprocess
import sys

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, signal, sparse, stats

from climvar.core.system.threads import Workers
from climvar.inference.equations import Equation, Sources
from climvar.inference.linktest import benjamini_hochberg, shift_test


def series(seed, steps=200, places=12, memories=(0.5, 0.3, 0.4), correlation=0.0):
    """(variable, location, time): AR(1) series with no links, whose noises may be correlated within a step."""
    rng = np.random.default_rng(seed)
    noise = np.sqrt(1 - correlation) * rng.standard_normal((len(memories), places, steps + 51))
    noise += np.sqrt(correlation) * rng.standard_normal((places, steps + 51))
    return np.array(
        [signal.lfilter([1], [1, -memory], one)[:, 50:] for memory, one in zip(memories, noise, strict=True)]
    )


def ring(places):
    return sum(np.roll(np.eye(places), shift, axis=1) for shift in (-1, 0, 1))


def on_a_ring(values, observed=None, samples=()):
    """The test of every variable at lag 1 on the first, with a constant and a trend as calendar terms."""
    v, places, rows = values[..., 1:].shape
    calendar = linalg.orth(np.vander(np.arange(rows), 2))
    sources = Sources(
        list(values[..., :-1]),
        np.ones((v, places), bool),
        np.zeros(v, bool),
        sparse.csr_array(ring(places)),
        calendar,
    )
    observed = np.ones((places, rows), bool) if observed is None else observed
    equation = Equation(
        values[0, :, 1:], observed, np.arange(v), np.empty(0, int), np.array([0]), np.empty((0, rows))
    )
    return shift_test(sources, [equation], samples, Workers())[0]


@pytest.mark.parametrize("gaps", [False, True])
def test_local_effects_and_their_errors_are_those_of_least_squares(gaps):
    values = series(0, steps=3000, places=6, memories=(0.0, 0.0, 0.0)) * np.arange(1, 7)[:, None]
    values[0, :, 1:] += np.linspace(-1, 1, 6)[:, None] * values[1, :, :-1]
    observed = np.random.default_rng(1).random((6, 3000)) > 0.3 * gaps
    local, means = on_a_ring(values, observed).local, ring(6) @ values / 3
    for place, rows in enumerate(observed):
        features = np.vstack(
            [means[:, place, :-1], (values - means)[:, place, :-1], np.ones(3000), np.arange(3000)]
        )
        theirs = sm.OLS(values[0, place, 1:][rows], features.T[rows]).fit()
        np.testing.assert_allclose(local.effect[1:, place], theirs.params[1:3], atol=0.05 * theirs.bse[1])
        np.testing.assert_allclose(local.stderr[1:, place], theirs.bse[1:3], rtol=0.12)


@pytest.mark.parametrize(
    "pattern", [np.full(40, 0.07), np.resize([0.2, -0.2], 40), 0.4 * (np.arange(40) < 4)]
)
def test_an_effect_is_found_whether_it_is_shared_or_changes_sign_or_is_confined(pattern):
    values = series(0, places=40)
    values[0, :, 1:] += pattern[:, None] * values[1, :, :-1]
    p_values = on_a_ring(values).p_values[0]
    assert p_values[1] < 1e-3
    assert p_values[2] > 0.01


def test_strength_is_the_variance_explained_over_that_of_the_noise():
    values = series(0, steps=1000, places=40, memories=(0.0, 0.0))
    values[0, :, 1:] += np.resize([0.2, -0.2], (40, 1)) * values[1, :, :-1]
    assert on_a_ring(values).strength[0] == pytest.approx([0, 0.04], abs=0.006)


@pytest.mark.parametrize(("steps", "shares_slopes"), [(100, False), (25, True)])
def test_p_values_hold_their_level_where_a_small_bias_at_many_places_would_add_up(steps, shares_slopes):
    worlds = (series(seed, steps, 300, memories=(0.2, 0.8, 0.5), correlation=0.6) for seed in range(40))
    results = [on_a_ring(values) for values in worlds]
    assert results[0].shared_slopes == shares_slopes
    assert np.mean([one.p_values[0, 1:] <= 0.05 for one in results]) <= 0.1


def test_very_persistent_series_show_no_links():
    worlds = (series(seed, 110, 300, memories=(0.95, 0.2, 0.9), correlation=0.6) for seed in range(20))
    assert np.mean([on_a_ring(values).p_values[0, 1:] <= 0.05 for values in worlds]) <= 0.1


def test_local_p_values_are_about_uniform_where_there_is_no_link():
    p_values = on_a_ring(series(0, places=2000)).local.p_value[1:]
    assert np.mean(p_values <= 0.05) == pytest.approx(0.04, abs=0.012)
    assert stats.kstest(p_values.ravel(), "uniform").statistic < 0.05


def test_a_variable_that_only_knows_the_targets_gradient_gets_no_credit():
    values = series(0, steps=400, places=20, memories=(0.0, 0.0))
    for step in range(1, 401):
        values[0, :, step] += 0.7 * np.roll(values[0, :, step - 1], 1)
    values[1] += np.roll(values[0], 1, axis=0) - np.roll(values[0], -1, axis=0)
    assert on_a_ring(values).p_values[0, 1] > 0.01


def test_a_sample_is_scored_by_its_own_rows():
    values = series(0, places=30)
    values[0, :, 1:101] += 0.3 * values[1, :, :100]
    whole, first, second = on_a_ring(values, samples=[np.arange(100), np.arange(100, 200)]).p_values[:, 1]
    assert first < whole < 1e-6
    assert second > 0.01


def test_p_values_do_not_depend_on_units():
    values = series(0)
    plain, rescaled = (on_a_ring(one) for one in (values, values * np.reshape([1e-9, 1e5, 1], (3, 1, 1))))
    np.testing.assert_allclose(plain.p_values, rescaled.p_values, rtol=1e-3)


def test_q_values_are_the_step_up_adjustment_of_the_links_tested():
    adjusted = benjamini_hochberg(np.array([[0.04, np.nan], [0.01, 0.03]]))
    np.testing.assert_allclose(adjusted, [[0.04, np.nan], [0.03, 0.04]])
    assert np.isnan(benjamini_hochberg(np.full((1, 1), np.nan))).all()


def test_the_link_test_loads_neither_the_solver_nor_scipys_statistics():
    code = (
        "import sys, climvar.inference.linktest; print({'climvar.solver', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
