"""Least squares on a stack of t correlation matrices (t, k + 1, k + 1), whose last column is the target.

The results are weights on the columns, so that they apply to the series and to their spectra alike. The first `tested`
columns come in pairs, one for each tested source.
"""

from typing import NamedTuple

import numpy as np

DISTINCT = 1e-7  # the share of a feature's variance that the others must leave for it to be tested
_PROPORTIONAL = 1e4  # the factor by which a pair's second column may inflate the variance of the effect
_JITTER = 1e-9  # on the diagonal, so that collinear controls can be inverted


class Projection(NamedTuple):
    """One regression at each of t locations.

    Attributes
    ----------
    inverse : (t, k, k)
        Of the Gram of the regressors that have local slopes.
    to_features : (t, tested, k)
        Gives each pair less the other regressors, as two features of unit norm.
    to_residual : (t, k + 1)
    slopes : (t, tested)
        The target's, on both of those features at once.
    to_effect : (t, tested)
        Turns a pair's products with the target into the slope on its first column, given its second.
    distinct : (t, tested) bool
        False where the other regressors leave nothing of a column.
    """

    inverse: np.ndarray
    to_features: np.ndarray
    to_residual: np.ndarray
    slopes: np.ndarray
    to_effect: np.ndarray
    distinct: np.ndarray


def least_squares(gram: np.ndarray, tested: int) -> Projection:
    """Every regressor has a slope of its own at each location."""
    inverse, cross = _inverse(gram[:, :-1, :-1]), gram[:, :-1, -1:]
    # A row of the inverse gives its column less all the others. Its pair's block of the inverse puts the partner back.
    pairs = (len(gram), tested // 2, 2)
    blocks = np.einsum("tjajb->tjab", inverse[:, :tested, :tested].reshape(*pairs, *pairs[1:]))
    pair_grams = np.linalg.inv(blocks)
    norms = np.sqrt(np.maximum(np.diagonal(pair_grams, axis1=2, axis2=3), _JITTER))
    weights = pair_grams @ inverse[:, :tested].reshape(*pairs, gram.shape[1] - 1) / norms[..., None]
    slopes, to_effect = (inverse @ cross)[..., 0], blocks[:, :, 0] * norms
    # Where a pair's columns are proportional, the second cannot be held fixed.
    proportional = to_effect[..., 0] * norms[..., 0] > _PROPORTIONAL
    to_effect[proportional] = [1.0, 0.0] / norms[proportional]
    return Projection(
        inverse=inverse,
        to_features=weights.reshape(len(gram), tested, gram.shape[1] - 1),
        to_residual=np.concatenate([-slopes, np.ones((len(gram), 1))], axis=1),
        slopes=slopes[:, :tested] * norms.reshape(len(gram), tested),
        to_effect=to_effect.reshape(len(gram), tested),
        distinct=norms.reshape(len(gram), tested) ** 2 > DISTINCT,
    )


def with_shared_slopes(gram: np.ndarray, moments: np.ndarray, own: np.ndarray, tested: int) -> Projection:
    """Only the `own` columns have local slopes. The others' come from `moments`, the pooled Gram given those."""
    remove, inverse = remove_columns(gram, own)
    pooled = moments[None] / max(moments.diagonal().max(), _JITTER)
    pooled[:, own] = pooled[:, :, own] = 0.0
    shared = least_squares(pooled, tested)
    weights = (shared.to_features * shared.distinct[..., None]) @ remove[:, :-1, :-1]
    to_residual = (shared.to_residual[:, None] @ remove)[:, 0]
    variances = ((weights @ gram[:, :-1, :-1]) * weights).sum(axis=2)
    distinct = variances > DISTINCT
    norms = np.sqrt(np.where(distinct, variances, 1.0))
    weights, slopes, to_effect = weights / norms[..., None], shared.slopes * norms, shared.to_effect / norms

    # The target's own lags are tested on what the shared slopes leave of it.
    own_tested, everywhere = own[own < tested], np.arange(len(gram))
    others = to_residual.copy()
    others[:, own] = 0.0
    with_target = np.pad(gram[np.ix_(everywhere, own, own)], ((0, 0), (0, 1), (0, 1)))
    with_target[:, :-1, -1:] = gram[:, own] @ others[..., None]
    local = least_squares(with_target, len(own_tested))
    weights[np.ix_(everywhere, own_tested, own)] = local.to_features
    slopes[:, own_tested], to_effect[:, own_tested] = local.slopes, local.to_effect
    distinct[:, own_tested] = local.distinct
    return Projection(inverse, weights, to_residual, slopes, to_effect, distinct)


def remove_columns(gram: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights that take some regressors out of every column, and the inverse of their Gram, padded with 0."""
    inverse, among = np.zeros(gram.shape), np.ix_(np.arange(len(gram)), columns, columns)
    inverse[among] = _inverse(gram[among]) * (np.diagonal(gram[among], axis1=1, axis2=2) > 0)[:, None]
    return np.eye(gram.shape[1]) - gram @ inverse, inverse[:, :-1, :-1]


def _inverse(gram: np.ndarray) -> np.ndarray:
    return np.linalg.inv(gram + _JITTER * np.eye(gram.shape[-1]))
