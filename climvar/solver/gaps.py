"""Missing source values: which rows a location can use, and imputation where too few rows are complete."""

import numpy as np

from climvar.core.linalg import invert
from climvar.solver.design import average_neighbours
from climvar.solver.kernels.layout import Layout

COMPLETE_SHARE = 0.8
_ROUNDS = 4  # imputed values serve as predictors of one another, so the regressions are repeated


def usable_rows(layout: Layout, absent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(p, N) rows for each location's equations, and (p,) the locations that keep rows with absent sources.

    A location uses only the rows in which all its sources are observed, if 80% are. A neighbourhood holds
    hundreds of series, though, so scattered gaps can leave no row complete; such a location keeps them all.
    """
    complete = ~np.logical_or.reduceat(
        np.asarray(absent.any(axis=0))[layout.indices], layout.indptr[:-1], axis=0
    )
    scattered = complete.mean(axis=1) < COMPLETE_SHARE
    return complete | scattered[:, None], scattered


def impute_sources(layout: Layout, x: np.ndarray, absent: np.ndarray, live: np.ndarray) -> None:
    """Replace the absent values of x (q, p, N), zero on entry, by their expectation given the row's other sources.

    Leaving them at zero would credit part of a source's effect to whatever correlates with it. The expectation is
    a regression pooled over the locations where the source is `live` (q, p); targets play no part in it.
    """
    q = len(x)
    seen = average_neighbours(layout, ~absent)
    nearby = (average_neighbours(layout, x) / np.where(seen > 0, seen, 1.0)).reshape(q, -1)
    features = np.concatenate([x.reshape(q, -1), nearby])
    incomplete = np.flatnonzero(absent.any(axis=(1, 2)))
    for _ in range(_ROUNDS):
        gram = features @ features.T
        for j in incomplete:
            unknown = features[:, (absent[j] | ~live[j][:, None]).ravel()]
            known, others = gram - unknown @ unknown.T, np.arange(2 * q) != j
            slopes = invert(known[others][:, others]) @ known[others, j]
            x[j][absent[j]] = slopes @ features[:, absent[j].ravel()][others]
        features[:q] = x.reshape(q, -1)
