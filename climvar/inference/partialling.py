"""The regression at each location, which takes the controls out of both a source and its target.

See Lovell (1963), "Seasonal adjustment of economic time series and multiple regression analysis".
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from climvar.inference.equations import Equation, Locations, Sources
from climvar.inference.local_slopes import DISTINCT, least_squares, remove_columns, with_shared_slopes

MIN_FREEDOM = 8  # residual degrees of freedom below which a location is not tested
_ROUNDING = 1e-7  # of a series' norm: what is left below this is rounding error
_DIRECT_STEPS = (
    3  # feedback is measured this many steps ahead; later it fades as the feature's own memory does
)
_FEEDBACK_STEPS = 24
_SCREENING_SHIFTS = 17


@dataclass(frozen=True)
class Partialled:
    """One equation at t locations, with the controls taken out. Series are 0 in rows that are not used.

    Attributes
    ----------
    features, feature_spectra : (t, b, 2, N) and (t, b, 2, frequencies)
        Each tested source's two features, of unit norm, or 0 where they are not `valid` (t, b, 2).
    residual, residual_spectrum : (t, N) and (t, frequencies)
        Of the whole regression, in units of the noise. The spectrum has back what fitting took from it.
    slopes : (t, b, 2)
        The residual without a source is `residual` + its `features` × `slopes`.
    bias : (t, b, 2)
        The product of that residual and a feature that is expected with no link.
    to_effect : (t, b, 2)
        The weights that turn the two products into the effect: the first feature's slope, given the second.
    freedom : (t,)
        The residual's degrees of freedom.
    """

    features: np.ndarray
    feature_spectra: np.ndarray
    valid: np.ndarray
    residual: np.ndarray
    residual_spectrum: np.ndarray
    slopes: np.ndarray
    bias: np.ndarray
    to_effect: np.ndarray
    freedom: np.ndarray


@dataclass(frozen=True)
class SharedSlopes:
    """For a record too short to fit every control at each location.

    `moments` is the sum of `Tile.shared_moments` over all locations. `cost` is the share of a degree of freedom that
    a shared slope takes from a location: from 1 / p among independent locations, to 1 among copies of one.
    """

    moments: np.ndarray
    cost: float


@dataclass(frozen=True)
class Screening:
    """Sums over some `locations`, with a row for the contrasts of each of an equation's c sources.

    `explained` (c, shifts) is the noise that they would explain, in variances: first of the residual, and then of
    shifted copies, which show what chance gives. `taken` (c, c) is the share that they would take of what the other
    controls leave of each source's mean.
    """

    explained: np.ndarray
    taken: np.ndarray
    locations: int

    def __add__(self, other: "Screening") -> "Screening":
        return Screening(
            self.explained + other.explained, self.taken + other.taken, self.locations + other.locations
        )


class Tile:
    """Some locations' features on their `observed` (t, N) rows, less the calendar terms, and of unit norm.

    Equations that use the same rows share one tile.
    """

    def __init__(self, sources: Sources, here: Locations, observed: np.ndarray) -> None:
        self._sources, self._here = sources, here
        features, calendar = sources.features(here), sources.calendar
        self._contrasts: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._screening: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self.observed, self.counts = observed, np.maximum(observed.sum(axis=1), 1)
        self.length = fft.next_fast_len(observed.shape[1], real=True)
        self._calendar = calendar.T[None] if observed.all() else _orthonormal(calendar.T * observed[:, None])
        self._calendar_power = _power(self._spectrum(self._calendar)).sum(axis=1)
        # A source that is the same at all neighbours has only rounding error as its second feature.
        sizes = np.repeat(_norms(features.reshape(len(features), -1, 2 * observed.shape[1])), 2, axis=1)
        self._features, self._norms = self._standardise(features, sizes)
        self._spectra = self._spectrum(self._features)

    def shared_moments(self, equation: Equation) -> np.ndarray:
        """These locations' part of the pooled Gram of the features and the target, given the target's own past."""
        gram = _gram(self._columns(equation)[0])
        remainder = remove_columns(gram, _own_columns(equation))[0]
        return np.tensordot(self.counts, remainder @ gram @ remainder.mT, 1)

    def screen_contrasts(self, equation: Equation) -> Screening:
        """What each source's contrasts would do to the equation, were they added to its controls."""
        columns, spectra, _ = self._columns(equation)
        fit, rows = least_squares(_gram(columns), 0), columns.shape[2]
        residual = (fit.to_residual[:, None] @ columns)[:, 0]
        shifts = np.arange(_SCREENING_SHIFTS) * rows // _SCREENING_SHIFTS
        # The shifted copies are fitted in their turn, so they first get back what fitting took.
        left = 1.0 - (_hat_power(fit.inverse, spectra) + self._calendar_power) / self.counts[:, None]
        noise = fft.irfft(fft.rfft(residual, self.length) / np.sqrt(np.maximum(left, 0.05)), self.length)
        shifted = noise.take((np.arange(rows) + shifts[:, None]) % rows, axis=1) * self.observed[:, None]
        shifted[:, 0] = residual
        shifted -= shifted @ columns[:, :-1].mT @ fit.inverse @ columns[:, :-1]
        shifted = self._standardise(shifted, _norms(shifted))[0] * np.sqrt(self.counts)[:, None, None]
        contrasts, grams, with_features = self._all_contrasts()
        modes = columns[:, 2 * len(equation.sources) : -1]
        products = contrasts @ np.concatenate([shifted, modes], axis=1).mT
        products = products.reshape(*grams.shape[:3], products.shape[2]).take(equation.sources, axis=1)
        with_features = with_features.take(equation.sources, axis=1).take(_feature_columns(equation), axis=3)
        scores, with_modes = np.split(products, [len(shifts)], axis=3)
        cross = np.concatenate([with_features, with_modes], axis=3)
        through = (cross.reshape(len(cross), -1, cross.shape[3]) @ fit.inverse).reshape(cross.shape)
        gram = grams.take(equation.sources, axis=1) - through @ cross.mT + DISTINCT * np.eye(grams.shape[2])
        means, inverse = np.arange(0, 2 * len(equation.sources), 2), np.linalg.inv(gram)
        taken = (through[..., means] * (inverse @ through[..., means])).sum(axis=2)
        taken /= fit.inverse[:, None, means, means]
        return Screening(
            (scores * (inverse @ scores)).sum(axis=(0, 2)), taken.sum(axis=0), int(residual.any(axis=1).sum())
        )

    def partial(self, equation: Equation, shared: SharedSlopes | None) -> Partialled:
        """Fit the equation. With `shared`, only the target's own past has local slopes."""
        columns, spectra, norms = self._columns(equation)
        gram, tested, pairs = _gram(columns), 2 * len(equation.tested), (len(columns), -1, 2)
        if shared is None:
            fit, spent = least_squares(gram, tested), 0.0
        else:
            fit = with_shared_slopes(gram, shared.moments, _own_columns(equation), tested)
            spent = shared.cost * np.linalg.matrix_rank(shared.moments[:-1, :-1], rtol=DISTINCT)
        slopes = np.einsum("tij,tij->t", fit.inverse, gram[:, :-1, :-1]) + (self._calendar**2).sum(
            axis=(1, 2)
        )
        freedom = self.observed.sum(axis=1) - slopes - spent
        usable = (freedom > MIN_FREEDOM - 0.5) & (norms[:, -1] > 0)
        freedom = np.maximum(freedom, MIN_FREEDOM)
        residual = (fit.to_residual[:, None] @ columns)[:, 0]
        noise = np.maximum(_norms(residual), _ROUNDING) / np.sqrt(freedom)
        residual *= (usable / noise)[:, None]
        valid = fit.distinct & (norms[:, :tested] > 0) & usable[:, None]
        weights = fit.to_features * valid[..., None]

        # Fitting takes most from the frequencies at which the regressors vary, which are those that matter here.
        hat_power = _hat_power(fit.inverse, spectra) + self._calendar_power
        left = (1.0 - hat_power / self.counts[:, None]) * (freedom / (freedom + spent))[:, None]
        left = np.maximum(left, 0.1 * (freedom / self.counts)[:, None])
        bias = _feedback_bias(
            weights, columns[:, :-1], residual / freedom[:, None], fft.irfft(hat_power, self.length)
        )
        single, source_norms = weights.astype(np.float32), norms[:, :tested:2, None]
        units = (noise * norms[:, -1])[:, None, None] / np.where(source_norms > 0, source_norms, np.inf)
        return Partialled(
            features=(single @ columns[:, :-1].astype(np.float32)).reshape(*pairs, columns.shape[2]),
            feature_spectra=(single @ spectra.view(np.float32))
            .view(np.complex64)
            .reshape(*pairs, left.shape[1]),
            valid=valid.reshape(pairs),
            residual=residual.astype(np.float32),
            residual_spectrum=self._spectrum(residual) / np.sqrt(left, dtype=np.float32),
            slopes=(fit.slopes * valid / noise[:, None]).reshape(pairs),
            bias=bias.reshape(pairs),
            to_effect=(fit.to_effect * valid).reshape(pairs) * units,
            freedom=freedom,
        )

    def _columns(self, equation: Equation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The regressors and then the target (t, k + 1, N); the regressors' spectra; and norms before scaling."""
        chosen = _feature_columns(equation)
        contrasts = [self._contrasts_of(source) for source in equation.contrasted]
        modes = np.broadcast_to(equation.modes, (len(self.observed), *equation.modes.shape))
        more = np.ascontiguousarray(np.concatenate([modes, equation.target[self._here][:, None]], axis=1))
        more, norms = self._standardise(more, _norms(more))
        spectra = [
            self._spectra.take(chosen, axis=1),
            *(spectrum for _, spectrum in contrasts),
            self._spectrum(more[:, :-1]),
        ]
        return (
            np.concatenate(
                [self._features.take(chosen, axis=1), *(series for series, _ in contrasts), more], axis=1
            ),
            np.ascontiguousarray(np.concatenate(spectra, axis=1)),
            np.concatenate([self._norms[:, chosen], norms], axis=1),
        )

    def _contrasts_of(self, source: int) -> tuple[np.ndarray, np.ndarray]:
        """A source's contrasts and their spectra."""
        if source not in self._contrasts:
            contrasts = self._sources.contrasts(self._here, source)
            contrasts = self._standardise(contrasts, _norms(contrasts))[0]
            self._contrasts[source] = contrasts, self._spectrum(contrasts)
        return self._contrasts[source]

    def _all_contrasts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every source's n contrasts (t, c × n, N), their Grams (t, c, n, n), and their products with the features."""
        if self._screening is None:
            each = [self._contrasts_of(source)[0] for source in range(len(self._sources.values))]
            count = max(1, *(one.shape[1] for one in each))
            padded = np.stack(
                [np.pad(one, ((0, 0), (0, count - one.shape[1]), (0, 0))) for one in each], axis=1
            )
            flat = padded.reshape(len(padded), -1, padded.shape[3])
            self._screening = flat, _gram(padded), (flat @ self._features.mT).reshape(*padded.shape[:3], -1)
        return self._screening

    def _standardise(self, series: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        series = series * self.observed[:, None]
        series -= series @ self._calendar.mT @ self._calendar
        norms = _norms(series)
        norms[norms <= _ROUNDING * sizes] = 0.0
        series *= (1.0 / np.where(norms > 0, norms, np.inf))[..., None]
        return series, norms

    def _spectrum(self, series: np.ndarray) -> np.ndarray:
        # Single precision is ample: spectra give only the variance of a statistic.
        return fft.rfft(series.astype(np.float32), self.length)


def _feature_columns(equation: Equation) -> np.ndarray:
    return (2 * equation.sources[:, None] + np.arange(2)).ravel()


def _own_columns(equation: Equation) -> np.ndarray:
    return np.flatnonzero(np.repeat(np.isin(equation.sources, equation.own), 2))


def _feedback_bias(
    weights: np.ndarray, regressors: np.ndarray, residual: np.ndarray, hat_diagonals: np.ndarray
) -> np.ndarray:
    """(t, features): the expected product of the noise and each feature, which is `weights` times the regressors.

    Noise enters the later values of any regressor that shares it within a step, and least squares looks at later
    rows too. The bias is of order 1/N, but has one sign everywhere, so that it adds up over many locations. See
    Stambaugh (1999), "Predictive regressions". `residual` is divided by its degrees of freedom, and
    `hat_diagonals` (t, steps) are the sums along the hat matrix's diagonals.
    """
    steps = max(min(_FEEDBACK_STEPS, residual.shape[1] // 3), _DIRECT_STEPS)
    earlier = np.zeros((*residual.shape, _DIRECT_STEPS))
    for step in range(1, _DIRECT_STEPS + 1):
        earlier[:, step:, step - 1] = residual[:, :-step]
    direct = regressors @ earlier
    memory = np.einsum("tkn,tkn->tk", regressors[..., 1:], regressors[..., :-1])
    fading = np.cumprod(np.broadcast_to(memory[..., None], (*memory.shape, steps)), axis=2)
    covariance = np.concatenate([direct, direct[..., -1:] * fading[..., : steps - _DIRECT_STEPS]], axis=2)
    leverage = fading + hat_diagonals[:, None, 1 : steps + 1]
    bias = -(weights @ np.vecdot(covariance, leverage)[..., None])[..., 0]
    # Among nearly collinear regressors that can run wild, so it is kept to what a correlation of 1 would give.
    reach = np.abs(leverage[..., 0]) + np.abs(fading[..., :-1] * leverage[..., 1:]).sum(axis=2)
    most = (_norms(residual) * reach.max(axis=1))[:, None]
    return bias.clip(-most, most)


def _hat_power(inverse: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """(t, frequencies): the squared norm of each sinusoid's projection on the regressors."""
    parts = spectra.view(np.float32)
    # Single precision is twice as fast, but collinear regressors would cancel all its digits.
    if (np.diagonal(inverse, axis1=1, axis2=2) * parts[..., :8].any(axis=2)).max() < 1e3:
        inverse = inverse.astype(np.float32)
    both = np.einsum("tkf,tkf->tf", parts, inverse @ parts)
    return both[:, ::2] + both[:, 1::2]


def _gram(columns: np.ndarray) -> np.ndarray:
    return columns @ columns.mT


def _norms(series: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...n,...n->...", series, series))


def _power(spectra: np.ndarray) -> np.ndarray:
    return spectra.real**2 + spectra.imag**2


def _orthonormal(terms: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span those of `terms` (t, n, N), padded with rows of 0."""
    values, vectors = np.linalg.eigh(_gram(terms))
    return (vectors / np.sqrt(np.where(values > 1e-10, values, np.inf))[:, None]).mT @ terms
