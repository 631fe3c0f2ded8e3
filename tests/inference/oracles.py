"""Series with no links, and the link test computed the slow way."""

import numpy as np
from scipy import stats


def persistent(seed, steps=80, m=3, p=11, memory=0.3):
    """(time, variable, location): unrelated variables, each correlated in time and in space."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((steps, m, p)) + 2 * rng.standard_normal((steps, m, 1))
    for t in range(1, steps):
        values[t] += memory * values[t - 1]
    return values


def by_the_definition(x, neighbour_means, y):
    """(target, block) p-values, by explicit regressions and shifts. The arrays are (n, location, time)."""
    features, found = np.stack([x, neighbour_means], axis=1), np.empty((len(y), len(x)))
    for i, j in np.ndindex(found.shape):
        rest = np.delete(features, j, axis=0).reshape(-1, y[i].size).T
        residual = y[i] - (rest @ np.linalg.lstsq(rest, y[i].ravel())[0]).reshape(y[i].shape)
        shifted = (np.roll(residual, -shift, axis=1) for shift in range(y.shape[2]))
        sums = np.array([(features[j] * one).sum(axis=(1, 2)) for one in shifted])
        covariance = sums.T @ sums / len(sums)
        rank = np.linalg.matrix_rank(covariance, rtol=1e-9)
        found[i, j] = stats.chi2.sf(sums[0] @ np.linalg.pinv(covariance, rtol=1e-9) @ sums[0], rank)
    return found
