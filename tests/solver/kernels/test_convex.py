"""The convex cases against solvers that we did not write."""

import numpy as np
import pytest
from skglm import GroupLasso
from sklearn.linear_model import Lasso, Ridge

import climvar
from climvar.core.system.threads import Workers
from climvar.solver.kernels.gram import as_gram
from climvar.solver.kernels.ridge import RidgePrior, solve_ridge
from climvar.solver.sample import products, project_out
from tests.solver.explicit import PLAIN, blocks_of, design_of, explicit, problem


@pytest.mark.parametrize(
    ("lags", "collinear", "lam"), [(1, False, 2.5), (2, False, 2.0), (3, False, 3.0), (1, True, 0.5)]
)
@pytest.mark.filterwarnings("ignore:Collinear variables")
def test_at_mu_zero_the_objective_is_that_of_skglms_group_lasso(lags, collinear, lam):
    data, graph = problem(lags, collinear=collinear)
    y, blocks = explicit(data, graph, lags)
    design, rows, edges = np.hstack(blocks), 80 - lags, len(graph.indices)

    def objective(target, b):
        return ((target - design @ b.ravel()) ** 2).sum() / rows + lam * np.linalg.norm(b, axis=1).sum()

    peer = GroupLasso(edges, alpha=lam / 22, tol=1e-9, fit_intercept=False, max_epochs=100_000)
    theirs = sum(objective(target, peer.fit(design, target).coef_.reshape(-1, edges)) for target in y)
    fit = climvar.fit(data, graph, lags=lags, lam=lam, mu=0, **PLAIN)
    assert sum(map(objective, y, blocks_of(fit))) == pytest.approx(theirs, rel=1e-8)
    assert fit.objective[-1] == pytest.approx(theirs, rel=1e-8)
    assert fit.converged
    assert collinear or 0 < (fit.gamma != 0).sum() < fit.gamma.size


@pytest.mark.parametrize(("collinear", "lam"), [(False, 0.3), (True, 0.02)])
@pytest.mark.filterwarnings("ignore:Collinear variables")
def test_the_baseline_is_scikit_learns_lasso(collinear, lam):
    data, graph = problem(4, collinear=collinear)
    y, blocks = explicit(data, graph, 2)
    design = np.hstack(blocks)
    theirs = (
        Lasso(lam / 22, fit_intercept=False, tol=1e-12, max_iter=10**6, precompute=True)
        .fit(design, y.T)
        .coef_
    )
    fit = climvar.fit(data, graph, lags=2, method="lasso", lam=lam, refit=False)
    np.testing.assert_allclose(blocks_of(fit).reshape(3, -1), theirs, atol=1e-5)
    assert not fit.pooled


@pytest.mark.parametrize("method", ["acs", "lasso"])
def test_with_no_penalty_it_is_least_squares_on_the_graph(method):
    data, graph = problem(5)
    y, blocks = explicit(data, graph, 2)
    fit = climvar.fit(data, graph, lags=2, method=method, lam=0, mu=0, **PLAIN)
    np.testing.assert_allclose(
        blocks_of(fit).reshape(3, -1), np.linalg.lstsq(np.hstack(blocks), y.T)[0].T, atol=1e-10
    )


def test_the_refit_is_scikit_learns_ridge_on_the_selected_entries():
    data, graph = problem(6, collinear=True)
    design, (y, blocks), rng = design_of(data, graph), explicit(data, graph), np.random.default_rng(0)
    layout, sums = design.layout, products(design, np.arange(79), Workers())
    support, scale = rng.random((3, len(graph.indices))) < 0.5, rng.uniform(0.5, 2, (3, len(graph.indices)))
    support[1], pooled, block_scale = False, np.array([False, False, True]), np.array([2.0, 1.0, 0.5])
    penalties = 4.0 ** np.arange(-3, 5)
    entries = RidgePrior(layout.to_slots(support.astype(float)), pooled, block_scale, layout.to_slots(scale))
    used, solutions, converged = solve_ridge(
        as_gram(sums.gram, layout), sums.cross[1], entries, penalties, 1e-12
    )
    assert converged
    assert used.tolist() == [0, 2]
    prior = (support | pooled[:, None]) * scale * block_scale[:, None]
    for penalty, ours in zip(penalties, solutions, strict=True):
        theirs = Ridge(penalty, fit_intercept=False).fit(np.hstack(blocks) * prior.ravel(), y[1]).coef_
        np.testing.assert_allclose(layout.to_edges(ours), (theirs.reshape(3, -1) * prior)[used], atol=1e-9)


def test_projecting_terms_out_of_the_products_equals_projecting_the_series():
    data, graph = problem(7)
    design, rows = design_of(data, graph), np.arange(10, 79)
    terms = np.column_stack([rows[:, None] % 4 == np.arange(4), rows]).astype(float)
    sums = products(design, rows, Workers())
    project_out(design, rows, terms, sums, Workers())
    for series in (design.x, design.y):
        series[..., rows] -= series[..., rows] @ terms @ np.linalg.pinv(terms)
    del design.__dict__["row_squares"]
    for ours, theirs in zip(
        vars(sums).values(), vars(products(design, rows, Workers())).values(), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
