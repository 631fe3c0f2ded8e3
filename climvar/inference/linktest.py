"""The link test: a source's pooled features against the target's residual, compared with all circular time shifts.

Each source block has two features: its value at a location, and its mean over that location's neighbours.
Shifting keeps the correlation in time and in space that makes textbook p-values far too small.

q-values follow Benjamini and Hochberg (1995), "Controlling the false discovery rate".
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from climvar.core.linalg import equal_mask_groups, invert

_LOCATIONS_AT_ONCE = 64  # bounds the memory that the Fourier transforms take


@dataclass(frozen=True)
class LaggedSeries:
    """Centred targets and their lagged sources, time last.

    Attributes
    ----------
    x, neighbour_means : (q, p, N)
        Each source block at each location, and its mean over that location's neighbours.
    y, observed : (m, p, N)
        The targets, which are 0 where they were not observed.
    allowed, own : (m, q) bool
        The links that are not ruled out, and those that are a target's own lags.
    """

    x: np.ndarray
    neighbour_means: np.ndarray
    y: np.ndarray
    observed: np.ndarray
    allowed: np.ndarray
    own: np.ndarray


@dataclass(frozen=True)
class Evidence:
    """`p_values` and `q_values` (m, q). Own lags have no q-value, and links that cannot be tested have neither."""

    p_values: np.ndarray
    q_values: np.ndarray


def shift_test(lagged: LaggedSeries, rows: np.ndarray) -> Evidence:
    """Test every allowed link, given the target's other allowed sources, on `rows`, which may repeat."""
    m, q = lagged.allowed.shape
    p_values = np.full((m, q), np.nan)
    squares = np.einsum("ist,ist->it", lagged.y, lagged.y)[:, rows].sum(axis=1)
    # Parseval: a sum over shifts is a sum over frequencies, where all but 0 and Nyquist count twice.
    weights = np.full(len(rows) // 2 + 1, 2.0 / len(rows))
    weights[[0, -1] if len(rows) % 2 == 0 else 0] /= 2

    for targets in equal_mask_groups(lagged.observed):
        spectra = _cross_spectra(lagged, rows, targets)
        moments = np.tensordot(weights, spectra.real, 1)
        for some in equal_mask_groups(lagged.allowed[targets]):
            allowed = lagged.allowed[targets[some[0]]]
            shifted = _residual_spectra(spectra, moments, allowed, 2 * q + some)
            scale = np.diagonal(moments).reshape(q, 2, 1) * squares[targets[some]]
            shifted /= np.sqrt(np.where(scale > 0, scale, np.inf))[:, None]
            p_values[targets[some]] = np.where(allowed, _chi_square(shifted, weights, len(rows)), np.nan)
    return Evidence(p_values, benjamini_hochberg(np.where(lagged.own, np.nan, p_values)))


def _cross_spectra(lagged: LaggedSeries, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """(frequencies, 2q, 2q + targets): raw features against the features and targets where those are observed."""
    q, observed = len(lagged.x), lagged.observed[targets[0]]
    spectra = np.zeros((len(rows) // 2 + 1, 2 * q, 2 * q + len(targets)), complex)
    for first in range(0, len(observed), _LOCATIONS_AT_ONCE):
        here = slice(first, first + _LOCATIONS_AT_ONCE)
        seen = observed[here][:, rows]
        series = np.empty((spectra.shape[2], *seen.shape))
        series[0 : 2 * q : 2] = lagged.x[:, here].take(rows, axis=2)
        series[1 : 2 * q : 2] = lagged.neighbour_means[:, here].take(rows, axis=2)
        series[2 * q :] = lagged.y[targets, here].take(rows, axis=2)
        # Only the residual is masked, so that every shift sums as many terms as shift zero.
        right = _transform(series if seen.all() else series * seen)
        left = right[:, : 2 * q] if seen.all() else _transform(series[: 2 * q])
        spectra += left.conj() @ right.mT
    return spectra


def _transform(series: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(fft.rfft(series).transpose(2, 0, 1))


def _residual_spectra(
    spectra: np.ndarray, moments: np.ndarray, allowed: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """(q, frequencies, 2, targets): block j's features against the residual from all other allowed blocks."""
    q = len(allowed)
    others = np.repeat(allowed & ~np.eye(q, dtype=bool), 2, axis=1)
    inverses = invert(moments[:, : 2 * q] * others[:, :, None] * others[:, None, :])
    slopes = inverses @ moments[:, columns]
    by_block = spectra.reshape(len(spectra), q, 2, -1).transpose(1, 0, 2, 3)
    explained = by_block[..., : 2 * q].reshape(q, -1, 2 * q) @ slopes
    return by_block[..., columns] - explained.reshape(q, len(spectra), 2, -1)


def _chi_square(shifted: np.ndarray, weights: np.ndarray, rows: int) -> np.ndarray:
    """(targets, q) p-values of S(0)' V⁺ S(0), from the spectra of S scaled to correlations."""
    by_link = np.ascontiguousarray(shifted.transpose(3, 0, 2, 1))
    at_zero = by_link.real @ weights
    values, vectors = np.linalg.eigh(((by_link * weights) @ by_link.conj().mT).real / rows)
    informative = values > np.maximum(1e-8 * values[..., -1:], 1e-20)
    projected = np.einsum("...ab,...a->...b", vectors, at_zero)
    statistic = (projected**2 / np.where(informative, values, np.inf)).sum(axis=-1)
    rank = informative.sum(axis=-1)
    return np.where(rank > 0, special.chdtrc(np.maximum(rank, 1), statistic), np.nan)


def benjamini_hochberg(p_values: np.ndarray) -> np.ndarray:
    """q-values over the entries that are not NaN.

    >>> benjamini_hochberg(np.array([0.01, np.nan, 0.5]))
    array([0.02,  nan, 0.5 ])
    """
    from scipy.stats import false_discovery_control  # slow to import, and loading a fit does not need it

    tested = ~np.isnan(p_values)
    q_values = np.full(p_values.shape, np.nan)
    q_values[tested] = false_discovery_control(p_values[tested])
    return q_values
