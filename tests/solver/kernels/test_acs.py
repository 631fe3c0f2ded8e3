"""Alternating convex search: each half against an outside lasso, and the whole against its optimality conditions."""

import numpy as np
import pytest
from scipy.optimize import brentq
from sklearn.linear_model import ElasticNet, Lasso

import climvar
from climvar.core.system.threads import Workers
from climvar.solver.kernels.admm import gamma_step, theta_step
from climvar.solver.kernels.gram import diagonalise
from climvar.solver.sample import products
from tests.solver.explicit import PLAIN, blocks_of, dataset, design_of, explicit, problem

EXACT = {"fit_intercept": False, "tol": 1e-13, "max_iter": 10**6}


@pytest.mark.parametrize("seed", range(4))
def test_the_gamma_step_is_a_lasso(seed):
    rng = np.random.default_rng(seed)
    columns = (rng.standard_normal((60, 7)) + 2 * rng.standard_normal((60, 1))) * rng.uniform(0.1, 10, 7)
    target = columns[:, :2].sum(axis=1) + rng.standard_normal(60)
    ours = gamma_step(columns.T @ columns, columns.T @ target, 60.0, rng.standard_normal(7), 1e-12)
    theirs = Lasso(60 / (2 * 60), **EXACT).fit(columns, target).coef_
    np.testing.assert_allclose(ours, theirs, atol=1e-8)
    assert ((ours == 0) == (theirs == 0)).all()


@pytest.mark.parametrize(("gamma", "on_sphere"), [(4.0, False), (-3.0, False), (0.6, True)])
def test_the_theta_step_is_a_weighted_lasso_in_the_unit_ball(gamma, on_sphere):
    data, graph = problem(1)
    design, (y, blocks), penalty = design_of(data, graph), explicit(data, graph), 20.0
    layout, sums = design.layout, products(design, np.arange(79), Workers())
    ours, gram, work = (
        np.zeros(layout.slots),
        diagonalise(sums.gram, layout, 3, Workers()),
        np.empty(4 * layout.slots),
    )
    theta_step(gram, 0, sums.cross[1, 0], gamma, penalty, design.weights(2.0), ours, 1e-11, work)

    weights = 1 + 2.0 * graph.dissimilarity

    def solution(multiplier):
        """The ball acts as a ridge term, here as extra rows."""
        columns = np.vstack([gamma * blocks[0], np.sqrt(multiplier) * np.eye(len(weights))]) / weights
        target = np.concatenate([y[1], np.zeros(len(weights))])
        return (
            ElasticNet(penalty / (2 * len(target)), l1_ratio=1, **EXACT).fit(columns, target).coef_ / weights
        )

    assert (np.linalg.norm(solution(0)) > 1) == on_sphere
    multiplier = (
        brentq(lambda value: np.linalg.norm(solution(value)) - 1, 0, 1e4, xtol=1e-11) if on_sphere else 0
    )
    np.testing.assert_allclose(layout.to_edges(ours), solution(multiplier), atol=1e-7)


@pytest.mark.parametrize("init", ["convex", "mean"])
@pytest.mark.parametrize(
    ("seed", "lags", "lam", "mu"), [(0, 1, 1.0, 0.05), (1, 2, 0.6, 0.1), (2, 1, 0.05, 0.6), (3, 3, 1.0, 0.02)]
)
@pytest.mark.filterwarnings("ignore:Collinear variables")
def test_the_objective_never_rises_and_ends_at_a_blockwise_optimum(init, seed, lags, lam, mu):
    data, graph = problem(seed, collinear=seed == 3)
    fit = climvar.fit(data, graph, lags=lags, lam=lam, mu=mu, c=1.5, init=init, **PLAIN)
    assert fit.converged
    assert len(fit.objective) > 2
    assert fit.gamma.any()
    assert (np.diff(fit.objective) <= 1e-12 * fit.objective[0]).all()

    (y, blocks), rows, weights = explicit(data, graph, lags), 80 - lags, 1 + 1.5 * graph.dissimilarity
    objective = 0.0
    for target, found in zip(y, blocks_of(fit), strict=True):
        residual = target - np.einsum("jne,je->n", blocks, found)
        objective += residual @ residual / rows
        for columns, block in zip(blocks[found.any(axis=1)], found[found.any(axis=1)], strict=True):
            gamma = max(np.linalg.norm(block), np.sqrt(mu * np.abs(weights * block).sum() / lam))
            theta, slope = block / gamma, 2 * columns.T @ residual / rows
            objective += lam * gamma + mu * np.abs(weights * theta).sum()
            assert slope @ theta == pytest.approx(lam, abs=1e-4)
            # What the penalty does not balance must point along theta, outwards, and only on the sphere.
            left, used = gamma * slope - mu * weights * np.sign(theta), theta != 0
            multiplier = left @ theta
            np.testing.assert_allclose(left[used], multiplier * theta[used], atol=1e-4)
            assert multiplier >= -0.0001
            assert abs(multiplier * (1 - np.linalg.norm(theta))) < 0.0001
            assert (np.abs(left[~used]) <= mu * weights[~used] + 1e-4).all()
    assert fit.objective[-1] == pytest.approx(objective, rel=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"pooling": False}, {"method": "lasso"}, {"lam": 0.3, "mu": 0.05, **PLAIN}]
)
def test_nothing_lies_outside_the_graph_and_theta_is_reported_in_its_normal_form(options):
    data, graph = problem(8)
    fit = climvar.fit(data, graph, lags=2, **options)
    outside = ~np.tile(graph.adjacency.toarray(), (3, 3))
    assert fit.gamma.any()
    assert not any(fit.transition(lag).toarray()[outside].any() for lag in (1, 2))
    np.testing.assert_allclose(np.linalg.norm(fit.theta, axis=-1), fit.gamma != 0)
    assert all(pattern[pattern != 0][0] > 0 for pattern in fit.theta.values[fit.gamma.values != 0])


def test_planted_links_come_back_with_their_direction_lag_and_location():
    values = np.random.default_rng(0).standard_normal((600, 3, 9))
    values[1:, 1, 4] += 0.8 * values[:-1, 0, 7]
    values[2:, 0, 2] -= 0.7 * values[:-2, 2, 5]
    data = dataset(values, ["a", "b", "c"])
    fit = climvar.fit(data, climvar.spatial_graph(data, cutoff=1.0), lags=2)
    assert fit.links().query("gamma != 0")[["lag", "source", "target"]].values.tolist() == [
        [1, "a", "b"],
        [2, "c", "a"],
    ]
    first = np.polyfit(values[:-1, 0, 7], values[1:, 1, 4], 1)[0]
    second = np.polyfit(values[:-2, 2, 5], values[2:, 0, 2], 1)[0]
    for link, expected in ((("a", "b", 1), [7, 4, first]), (("c", "a", 2), [5, 2, second])):
        edges = fit.edges(*link)
        np.testing.assert_allclose(
            edges[["source_location", "target_location", "coefficient"]], [expected], atol=0.02
        )
    assert fit.transition(1)[1 * 9 + 4, 0 * 9 + 7] == pytest.approx(first, abs=0.02)


@pytest.mark.filterwarnings("ignore:The model is empty")
def test_the_papers_start_cannot_see_a_pattern_that_averages_to_zero():
    values = np.random.default_rng(1).standard_normal((400, 2, 8))
    values[1:, 1] += 0.6 * values[:-1, 0] * np.resize([1, -1], 8)
    data = dataset(values)
    found = {
        init: climvar.fit(data, lam=1.0, mu=0.01, init=init, **PLAIN).gamma[0, 1, 0]
        for init in ("convex", "mean")
    }
    assert found["convex"] != 0
    assert found["mean"] == 0


@pytest.mark.parametrize("options", [{}, {"pooling": False}, {"method": "lasso"}, {"tuning": "bic"}])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.filterwarnings("ignore:Missing values")
def test_the_number_of_threads_does_not_change_a_bit(options, gaps):
    data, graph = problem(9, m=5, p=19)
    data["v1"][5:60:9, 3] = np.nan if gaps else 5.0
    one, three = (climvar.fit(data, graph, threads=threads, **options) for threads in (1, 3))
    assert one.penalties == three.penalties
    assert one.tuning_curve.equals(three.tuning_curve)
    assert one.links().equals(three.links())
    assert one.theta.equals(three.theta)
