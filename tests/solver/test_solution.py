"""The solver on a design, with any function as its link test."""

from dataclasses import replace

import numpy as np
import pytest

from climvar.core.threads import Workers
from climvar.solver.estimator import Method
from climvar.solver.pooling import pooled_moments
from climvar.solver.solution import solve
from climvar.solver.tuning.search import SearchSpace
from tests.solver.explicit import design_of, problem

POOLED_ONLY = SearchSpace(pooling=(True,), lam=1e6, mu=0.0, c=0.0)


@pytest.mark.parametrize("link", [(1, 0), (0, 2)])
def test_the_links_pooled_are_those_that_the_given_test_names(link):
    design, named = design_of(*problem(0)), np.zeros((3, 3), bool)
    named[link] = True
    solution = solve(design, Method(), POOLED_ONLY, lambda rows: named, Workers())
    np.testing.assert_array_equal(solution.coefficients.any(axis=2), named | np.eye(3, dtype=bool))


def test_each_fold_tests_links_without_its_held_out_rows():
    design, held_out = design_of(*problem(0, steps=51)), []

    def link_test(rows):
        held_out.append(sorted(set(range(50)) - set(rows)))
        return np.zeros((3, 3), bool)

    solve(design, Method(), POOLED_ONLY, link_test, Workers())
    assert sorted(held_out) == [[], *np.arange(50).reshape(5, 10).tolist()]


@pytest.mark.parametrize("pooled", [False, True])
def test_a_variable_can_be_a_source_without_being_a_target(pooled):
    design = design_of(*problem(0), lags=2)
    targets = np.array([1, 2])
    fewer = replace(
        design,
        targets=targets,
        y=design.y[targets],
        observed=design.observed[targets],
        allowed=design.allowed[targets],
    )
    space = SearchSpace(pooling=(pooled,), lam=0.0, mu=0.0)  # least squares, where targets are independent
    every, some = (
        solve(one, Method(refit="none"), space, lambda rows, one=one: one.allowed, Workers())
        for one in (design, fewer)
    )
    np.testing.assert_allclose(some.coefficients, every.coefficients[targets], atol=1e-8)


def test_pooled_moments_are_sums_over_each_targets_observed_values():
    data, graph = problem(1)
    data["v1"][[5, 9], 3] = np.nan
    design, rows = design_of(data, graph), np.random.default_rng(0).integers(79, size=79)
    moments = pooled_moments(design, np.bincount(rows, minlength=79))
    features = np.stack([design.x, design.neighbour_means], axis=1).reshape(6, 11, 79)[..., rows]
    for i, observed in enumerate(design.observed[..., rows]):
        x, y = features[:, observed], design.y[i][:, rows][observed]
        np.testing.assert_allclose(moments.gram[i], x @ x.T)
        np.testing.assert_allclose(moments.cross[i], x @ y)
        assert moments.squares[i] == pytest.approx(y @ y)
        assert moments.counts[i] == len(y)
