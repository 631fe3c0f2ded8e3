"""A partialled source times its target's residual, set against the same product at every circular shift of time.

Shifting keeps the correlation in time and in space that makes textbook p-values far too small. Locations are
visited once: `score_locations` gives their own results and their part of the `Sums` that the link's tests need.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import fft, special

from climvar.inference.partialling import Partialled

_LATER_SHIFTS = 4  # left out: fitting has flattened them, and they hold the effects of longer lags
_FEEDBACK_SHIFTS = 12  # left out: where the target precedes the source they hold real feedback
_BIAS_DOUBT = 0.5  # the standard error of the estimated bias, as a share of it
_BEYOND_CHANCE = 4.0  # standard errors
_LEAST_SPREAD = 0.1  # a feature and a residual that are never large together would otherwise have no variance
# The allowance for the patchy test's few shifts, set so that its far tail holds in link-free worlds of 60 to 360 steps.
_SKEW_SHIFTS, _SHIFT_FREEDOM = 20.0, 0.25
SAMPLES_AT_ONCE = (
    8  # always a full batch, so that a sample's result does not depend on which others there are
)


@dataclass(frozen=True)
class LocalEffects:
    """By tested source and location (b, p); NaN where there is no test.

    `effect` is how far the target moves when the source rises by 1 over the neighbourhood, and `correlation` is their
    partial correlation.
    """

    effect: np.ndarray
    stderr: np.ndarray
    p_value: np.ndarray
    correlation: np.ndarray


@dataclass
class Sums:
    """Sums over locations, for b sources, their 2 features, R samples, L shifts and N rows."""

    locations: np.ndarray  # (b, 2) how many could be tested
    explained: np.ndarray  # (b, R) the variance that the source explains, over that of the noise
    # For the shared test:
    scores: np.ndarray  # (b, 2, R) the products of a feature and the residual
    bias: np.ndarray  # (b, 2)
    shifted: np.ndarray  # (b, 2, L) the scores at each null shift
    variance: np.ndarray  # (b, 2) each location's own, over the shifts
    by_row: np.ndarray  # (b, 2, N) each row's product, whose squares give the sandwich variance
    correlation: np.ndarray  # (b, 2, 2) of the two features
    coincidence: np.ndarray  # (b, 2, 2) the same, with each row weighted by its squared residual
    # For the patchy test, over both features:
    squares: np.ndarray  # (b, R) z²
    shifted_squares: np.ndarray  # (b, L)
    inverse_freedom: np.ndarray  # (b,) 1 / the degrees of freedom
    overlap: np.ndarray  # (b, L) the share of rows that a shift pairs with observed ones
    squared_overlap: np.ndarray  # (b, L) the square of that

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))


def null_shifts(rows: int, length: int) -> np.ndarray:
    """(L,) bool: the shifts at which no link is expected, for `rows` rows padded to `length`."""
    shifts = np.arange(length)
    return (shifts >= np.clip(rows // 16, 1, _LATER_SHIFTS)) & (
        shifts < length - min(rows // 8, _FEEDBACK_SHIFTS)
    )


def score_locations(
    fitted: Partialled, observed: np.ndarray, repeats: np.ndarray, length: int
) -> tuple[LocalEffects, Sums]:
    """Test at each location. `repeats` (R, N) says how often each sample holds each row; the first is the record."""
    features, valid, freedom = fitted.features, fitted.valid, fitted.freedom[:, None, None]
    counts, kept = np.maximum(observed.sum(axis=1), 1), null_shifts(observed.shape[1], length)
    rows, overlap = counts[:, None, None], _overlap(observed, length)

    spectra = fitted.feature_spectra.conj() * fitted.residual_spectrum[:, None, None]
    shifted = fft.irfft(spectra, length)
    shifted[..., ~kept] = 0.0
    over_shifts = _pair_gram(shifted) / np.maximum(overlap @ kept, 1e-9)[:, None, None, None]
    variance = np.where(valid & (_diagonal(over_shifts) > 0), _diagonal(over_shifts), 1.0)
    variance_freedom = np.clip(_spectral_freedom(spectra), 2.0, freedom)

    residual = fitted.residual[:, None] + (fitted.slopes[:, :, None].astype(np.float32) @ features)[:, :, 0]
    products = features * residual[:, :, None]
    batches = np.split(repeats.astype(np.float32), len(repeats) // SAMPLES_AT_ONCE)
    scores = np.concatenate([products @ batch.T for batch in batches], axis=-1).astype(float)
    # Gaps, and a variance that follows the seasons, put large values in the same rows only at shift 0.
    coincidence = (
        _pair_gram(products) * (rows / np.maximum(_squared_norms(residual), 1e-30)[..., None])[..., None]
    )
    spread, correlation = _diagonal(coincidence), _pair_gram(features)
    by_row = (
        features
        * (fitted.residual * np.sqrt(counts / fitted.freedom, dtype=np.float32)[:, None])[:, None, None]
    )
    local = _local_effects(
        fitted, scores[..., 0], (correlation, over_shifts, coincidence, _pair_gram(by_row)), variance_freedom
    )

    # In a sum over locations the noise of `spread` averages out, so it may narrow a variance too.
    deviation = np.sqrt(variance * np.maximum(spread, _LEAST_SPREAD) + (_BIAS_DOUBT * fitted.bias) ** 2)
    share, noise = ((observed @ power.T / counts[:, None])[:, None, None] for power in (repeats, repeats**2))
    ratios = scores - fitted.bias[..., None] * share
    ratios /= np.maximum(deviation[..., None] * np.sqrt(noise), 1e-30)
    z_squared = _normal_squares(ratios, variance_freedom[..., None])

    tested = valid.sum(axis=2)
    sums = Sums(
        locations=valid.sum(axis=0),
        explained=((ratios**2 - valid[..., None]) * noise / np.maximum(share**2 * rows[..., None], 1.0)).sum(
            axis=(0, 2)
        ),
        scores=scores.sum(axis=0),
        bias=fitted.bias.sum(axis=0),
        shifted=shifted.sum(axis=0).astype(float),
        variance=(variance * valid).sum(axis=0),
        by_row=by_row.sum(axis=0).astype(float),
        correlation=correlation.sum(axis=0),
        coincidence=coincidence.sum(axis=0),
        squares=z_squared.sum(axis=(0, 2)),
        shifted_squares=((valid / variance).astype(np.float32)[:, :, None] @ (shifted * shifted))
        .sum(axis=0)[:, 0]
        .astype(float),
        inverse_freedom=(valid / freedom).sum(axis=(0, 2)),
        overlap=tested.T @ overlap,
        squared_overlap=tested.T @ overlap**2,
    )
    return local, sums


def _local_effects(
    fitted: Partialled, scores: np.ndarray, grams: tuple[np.ndarray, ...], variance_freedom: np.ndarray
) -> LocalEffects:
    """A map is read one location at a time, so each gets the larger of its two variances, and heavier tails."""
    tested = fitted.valid[..., 0]
    squared_unit = np.einsum("tbi,tbij,tbj->tb", fitted.to_effect, grams[0], fitted.to_effect)
    unit = np.sqrt(np.where(tested & (squared_unit > 0), squared_unit, 1.0))
    direction = fitted.to_effect / unit[..., None]
    over_shifts, spread, sandwich = (
        np.einsum("tbi,tbij,tbj->tb", direction, one, direction) for one in grams[1:]
    )
    bias = np.vecdot(direction, fitted.bias)
    score = np.vecdot(direction, scores) - bias
    # An effect far beyond chance adds twice its share of the variance to the spread.
    spread /= 1.0 + 2.0 * np.maximum(score**2 - _BEYOND_CHANCE**2, 0.0) / (score**2 + fitted.freedom[:, None])
    variance = np.maximum(over_shifts * np.maximum(spread, 1.0), sandwich) + (_BIAS_DOUBT * bias) ** 2
    stderr = np.sqrt(np.maximum(variance, 1e-30))
    p_value = 2.0 * special.stdtr(np.maximum(variance_freedom[..., 0] / 3, 2.0), -np.abs(score) / stderr)
    parts = (score * unit, stderr * unit, p_value, score / np.sqrt(score**2 + fitted.freedom[:, None]))
    return LocalEffects(*(np.where(tested, values, np.nan).T for values in parts))


def shared_p_values(sums: Sums, repeats: np.ndarray) -> np.ndarray:
    """(b, R): Hotelling's test that the scores, added over locations, are 0."""
    # The two features may be nearly alike, so the variance is widened along each principal axis.
    values, vectors = np.linalg.eigh(_covariance_of_totals(sums))
    coincidence, correlation, sandwich = (
        _diagonal(vectors.mT @ one @ vectors)
        for one in (sums.coincidence, sums.correlation, _pair_gram(sums.by_row))
    )
    values = np.maximum(values * np.maximum(coincidence / np.maximum(correlation, 1e-9), 1.0), sandwich)
    values += (_BIAS_DOUBT * sums.bias[:, None] @ vectors)[:, 0] ** 2
    informative = values > np.maximum(1e-5 * values.max(axis=1, keepdims=True), 1e-12)
    scores = (sums.scores - sums.bias[..., None] * repeats.mean(axis=1)) / np.sqrt((repeats**2).mean(axis=1))
    statistic = ((vectors.mT @ scores) ** 2 / np.where(informative, values, np.inf)[..., None]).sum(axis=1)
    rank = np.maximum(informative.sum(axis=1), 1)[:, None]
    freedom = np.where(sums.locations > 0, _spectral_freedom(fft.rfft(sums.shifted)), np.inf).min(axis=1)
    freedom = np.clip(freedom, 3.0, sums.by_row.shape[2])[:, None]
    p_values = special.fdtrc(rank, freedom - rank + 1, statistic * (freedom - rank + 1) / (freedom * rank))
    return np.where(informative.any(axis=1)[:, None], p_values, np.nan)


def patchy_p_values(sums: Sums) -> np.ndarray:
    """(b, R): the test that Σ z² over locations is no larger than at other shifts, whatever the signs.

    Its distribution is taken as a shifted, scaled χ² with the variance and skewness found over the shifts. Few shifts
    understate both, and with them the far tail, so both have floors and the χ² becomes an F.
    """
    mean = np.maximum(sums.locations.sum(axis=1), 1)
    kept = null_shifts(sums.by_row.shape[2], sums.shifted.shape[2]) * sums.squared_overlap
    kept = kept >= np.maximum(0.25 * kept.max(axis=1, keepdims=True), 1e-9)
    shifts = np.maximum(kept.sum(axis=1), 1)
    excess = kept * (sums.shifted_squares - sums.overlap)
    excess *= np.sqrt(mean[:, None] / np.maximum(sums.squared_overlap, 1e-9))

    # What all locations have in common is one term of the sum, a multiple of χ² on one degree of freedom.
    together = _diagonal(_covariance_of_totals(sums)) / np.maximum(sums.variance, 1e-30)
    common = together.max(axis=1).clip(min=1.0)
    variance = np.maximum((excess**2).sum(axis=1) / shifts, 2.0 * (common**2 + mean - common))
    skewness = np.maximum((excess**3).sum(axis=1) / shifts, 8.0 * common**3) / variance**1.5
    # The mean of each z² is 1 only to within about 1 / its degrees of freedom, and over many locations that adds up.
    variance += sums.inverse_freedom**2
    freedom = 8.0 / np.maximum(skewness * (1.0 + _SKEW_SHIFTS / shifts), 2.0 * np.sqrt(variance) / mean) ** 2
    ratio = 1.0 + (sums.squares.T - mean) * np.sqrt(2.0 / (freedom * variance))
    p_values = special.fdtrc(freedom, freedom * shifts * _SHIFT_FREEDOM, np.maximum(ratio, 0.0))
    # One wild shift, such as two floods that coincide, gives a skewness that makes any excess look rare.
    as_large = kept & (excess >= (sums.squares.T - mean)[..., None])
    return np.where(sums.locations.any(axis=1), np.maximum(p_values, as_large.sum(axis=2) / shifts), np.nan).T


def _covariance_of_totals(sums: Sums) -> np.ndarray:
    """(b, 2, 2): of the scores added over locations, over the null shifts."""
    kept = null_shifts(sums.by_row.shape[2], sums.shifted.shape[2])
    count = sums.overlap @ kept / np.maximum(sums.overlap[:, 0], 1e-30)
    return _pair_gram(sums.shifted) / np.maximum(count, 1e-9)[:, None, None]


def _overlap(observed: np.ndarray, length: int) -> np.ndarray:
    """(t, L): the share of each location's rows that a shift pairs with another of its rows."""
    pairs = fft.irfft(np.abs(fft.rfft(observed, length)) ** 2, length).round()
    return pairs / np.maximum(pairs[:, :1], 1.0)


def _spectral_freedom(spectra: np.ndarray) -> np.ndarray:
    """Satterthwaite's degrees of freedom for a variance over shifts: few, if few frequencies carry it."""
    power = spectra.real**2 + spectra.imag**2
    return 4.0 * power.sum(axis=-1).astype(float) ** 2 / np.maximum(_squared_norms(power), 1e-30)


def _normal_squares(ratios: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """z² with the tail probability of Student's t. See Wallace (1959), "Bounds on normal approximations"."""
    return freedom * np.log1p(ratios**2 / freedom) * ((8 * freedom + 1) / (8 * freedom + 3)) ** 2


def _pair_gram(pairs: np.ndarray) -> np.ndarray:
    """(..., 2, 2) from (..., 2, n)."""
    gram = np.empty((*pairs.shape[:-1], 2))
    gram[..., [0, 1], [0, 1]] = np.vecdot(pairs, pairs)
    gram[..., 0, 1] = gram[..., 1, 0] = np.vecdot(pairs[..., 0, :], pairs[..., 1, :])
    return gram


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def _squared_norms(series: np.ndarray) -> np.ndarray:
    return np.vecdot(series, series).astype(float)
