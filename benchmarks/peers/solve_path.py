"""The mu = 0 path of some targets by adelie or skglm. Only the solver calls are timed, not building their input."""

import sys
import time
from collections.abc import Callable

import adelie
import numpy as np
from scipy import sparse
from skglm.datafits import QuadraticGroup
from skglm.penalties import WeightedGroupL2
from skglm.solvers import GroupBCD

problem = dict(np.load(sys.argv[1]))
x, y, indptr, indices, lams = (problem[name] for name in ("x", "y", "indptr", "indices", "lams"))
(q, p, rows), edges = x.shape, len(indices)
pieces = [[np.asfortranarray(x[j, indices[indptr[s] : indptr[s + 1]]].T) for s in range(p)] for j in range(q)]
design = sparse.hstack([sparse.block_diag(blocks) for blocks in pieces], format="csc")
groups = {
    "groups": np.arange(q) * edges,
    "penalty": np.ones(q),
    "progress_bar": False,
    "early_exit": False,
    "n_threads": 1,
}
alphas = lams / (2 * p)  # their loss is RSS / (2 × rows × p)

Solver = Callable[[np.ndarray], np.ndarray]


def adelie_naive(matrix: object) -> Solver:
    def solve(target: np.ndarray) -> np.ndarray:
        return adelie.grpnet(
            matrix, adelie.glm.gaussian(target), lmda_path=alphas, intercept=False, **groups
        ).betas.toarray()

    return solve


def adelie_blocks() -> Solver:
    return adelie_naive(
        adelie.matrix.concatenate([adelie.matrix.block_diag(blocks) for blocks in pieces], axis=1)
    )


def adelie_covariance(dense: bool) -> Solver:
    gram = (design.T @ design / design.shape[0]).tocsc()
    matrix = (
        adelie.matrix.dense(gram.toarray(order="F"), method="cov")
        if dense
        else adelie.matrix.sparse(gram, method="cov")
    )
    return lambda target: adelie.gaussian_cov(
        matrix, design.T @ target / len(target), lmda_path=alphas, **groups
    ).betas.toarray()


def skglm_sparse() -> Solver:
    bounds, members = np.arange(q + 1, dtype=np.int32) * edges, np.arange(q * edges, dtype=np.int32)

    def solve(target: np.ndarray, path: np.ndarray = alphas) -> np.ndarray:
        found, fitted = [np.zeros(q * edges)], np.zeros(len(target))
        for alpha in path:
            solver = GroupBCD(tol=1e-3 * alpha, fit_intercept=False)
            penalty = WeightedGroupL2(alpha, np.ones(q), bounds, members)
            found.append(
                solver.solve(
                    design, target, QuadraticGroup(bounds, members), penalty, found[-1].copy(), fitted
                )[0]
            )
            fitted = design @ found[-1]
        return np.array(found[1:])

    solve(y[0].ravel(), alphas[:2])  # compile
    return solve


FORMS: dict[str, Callable[[], Solver]] = {
    "adelie, block-diagonal": adelie_blocks,
    "adelie, sparse": lambda: adelie_naive(adelie.matrix.sparse(design)),
    "adelie, sparse covariance": lambda: adelie_covariance(False),
    "adelie, dense covariance": lambda: adelie_covariance(True),
    "skglm, sparse": skglm_sparse,
}
solver, seconds, objectives = FORMS[str(problem["form"])](), [], []
for target in y.reshape(len(y), -1):
    start = time.perf_counter()
    path = solver(target)
    seconds.append(time.perf_counter() - start)
    norms = np.linalg.norm(path.reshape(len(lams), q, edges), axis=2).sum(axis=1)
    objectives.append(((target[:, None] - design @ path.T) ** 2).sum(axis=0) / rows + lams * norms)
np.savez(sys.argv[2], seconds=seconds, objectives=objectives)
