"""Is a link real? Its pooled features against the target's residual, compared with every circular shift of time.

Each source block has two features: its value at a location, and its mean over that location's neighbours.
Shifting keeps the correlation in time and in space that makes textbook p-values far too small.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from climvar.solver.design import Design

_RANK_TOLERANCE = 1e-10
_LOCATIONS_AT_ONCE = 64


@dataclass(frozen=True)
class Evidence:
    """p_values and q_values (m, q), and the features' sums of products over each target's observed values.

    Features 2j and 2j + 1 belong to block j. gram: (m, 2q, 2q). cross: (m, 2q). squares, counts: (m,).
    """

    p_values: np.ndarray
    q_values: np.ndarray
    gram: np.ndarray
    cross: np.ndarray
    squares: np.ndarray
    counts: np.ndarray


def weigh_links(design: Design, rows: np.ndarray) -> Evidence:
    """Test every allowed link on `rows`. Own lags get a p-value but no q-value; untestable links get neither."""
    m, q = design.allowed.shape
    p_values, gram, cross = np.full((m, q), np.nan), np.empty((m, 2 * q, 2 * q)), np.empty((m, 2 * q))
    squares = design.row_squares[:, rows].sum(axis=1)
    counts = design.observed.sum(axis=1)[:, rows].sum(axis=1)
    # Parseval: a sum over shifts is a sum over frequencies, where all but 0 and Nyquist count twice.
    weights = np.full(len(rows) // 2 + 1, 2.0 / len(rows))
    weights[[0, -1] if len(rows) % 2 == 0 else 0] /= 2

    for targets in _alike(design.observed):
        spectra = _cross_spectra(design, rows, targets)
        moments = np.tensordot(weights, spectra.real, 1)
        gram[targets], cross[targets] = moments[:, : 2 * q], moments[:, 2 * q :].T
        for some in _alike(design.allowed[targets]):
            allowed = design.allowed[targets[some[0]]]
            shifted = _residual_spectra(spectra, moments, allowed, 2 * q + some)
            scale = np.diagonal(moments).reshape(q, 2, 1) * squares[targets[some]]
            shifted /= np.sqrt(np.where(scale > 0, scale, np.inf))[:, None]
            p_values[targets[some]] = np.where(allowed, _chi_square(shifted, weights, len(rows)), np.nan)
    return Evidence(
        p_values, _benjamini_hochberg(np.where(design.own, np.nan, p_values)), gram, cross, squares, counts
    )


def invert(grams: np.ndarray) -> np.ndarray:
    """Pseudo-inverses of a stack of Gram matrices, with the rank judged free of the columns' units."""
    scale = np.sqrt(np.maximum(np.diagonal(grams, axis1=-2, axis2=-1), 0.0))
    scale = np.where(scale > 0, scale, np.inf)
    outer = scale[..., :, None] * scale[..., None, :]
    values, vectors = np.linalg.eigh(grams / outer)
    inverse = 1.0 / np.where(values > _RANK_TOLERANCE, values, np.inf)
    return (vectors * inverse[..., None, :]) @ vectors.mT / outer


def _alike(masks: np.ndarray) -> list[np.ndarray]:
    """The positions of equal masks, grouped."""
    groups: dict[bytes, list[int]] = {}
    for position, mask in enumerate(masks):
        groups.setdefault(np.packbits(mask).tobytes(), []).append(position)
    return [np.array(group) for group in groups.values()]


def _cross_spectra(design: Design, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """(frequencies, 2q, 2q + targets): raw features against the features and targets where those are observed."""
    q, observed = len(design.x), design.observed[targets[0]]
    spectra = np.zeros((len(rows) // 2 + 1, 2 * q, 2 * q + len(targets)), complex)
    for first in range(0, design.layout.locations, _LOCATIONS_AT_ONCE):
        here = slice(first, first + _LOCATIONS_AT_ONCE)
        seen = observed[here][:, rows]
        series = np.empty((spectra.shape[2], *seen.shape))
        series[0 : 2 * q : 2] = design.x[:, here].take(rows, axis=2)
        series[1 : 2 * q : 2] = design.neighbour_means[:, here].take(rows, axis=2)
        series[2 * q :] = design.y[targets, here].take(rows, axis=2)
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


def _benjamini_hochberg(p_values: np.ndarray) -> np.ndarray:
    """q-values over the entries that are not NaN."""
    tested = np.flatnonzero(~np.isnan(p_values))
    order = tested[np.argsort(p_values.flat[tested], kind="stable")][::-1]
    q_values = np.full(p_values.shape, np.nan)
    q_values.flat[order] = np.minimum.accumulate(
        p_values.flat[order] * len(order) / np.arange(len(order), 0, -1)
    )
    return q_values
