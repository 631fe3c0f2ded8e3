"""Local effects corrected for having been picked out: those that stand out on a map are partly those that were lucky.

See Kiefer and Wolfowitz (1956) for the prior, and Efron (2011), "Tweedie's formula and selection bias".
"""

import numpy as np

_SUPPORT_POINTS, _EM_ROUNDS = 50, 100


def posterior_means(effect: np.ndarray, stderr: np.ndarray) -> np.ndarray:
    """(p,): each effect's expected true value, under the distribution of true values that best explains the map.

    That distribution may have any shape, so a region that clearly differs from the rest keeps its size.

    >>> posterior_means(np.array([-3.0, 0.0, 3.0]), np.full(3, 0.01)).round(2)
    array([-3.,  0.,  3.])
    """
    # Quantiles are dense where the effects are, and even steps reach the tails.
    shares = np.linspace(0, 1, _SUPPORT_POINTS)
    support = np.union1d(
        np.quantile(effect, shares, method="nearest"), effect.min() + shares * np.ptp(effect)
    )
    squares = ((effect[:, None] - support) / stderr[:, None]) ** 2
    likelihood = np.exp(-0.5 * np.minimum(squares - squares.min(axis=1, keepdims=True), 200.0))
    prior = np.full(len(support), 1 / len(support))
    for _ in range(_EM_ROUNDS):
        prior *= (1 / (likelihood @ prior)) @ likelihood / len(effect)
    return likelihood @ (prior * support) / (likelihood @ prior)
