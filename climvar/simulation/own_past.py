"""One variable's field as a regression on its own past: each location's value, its neighbours' and a few modes."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import sparse

from climvar.space import spatial_graph

_NEIGHBOURS = 8
_MODES = 5
_RIDGES = 0.003 * 2.0 ** np.arange(20)  # for each row, on series of unit variance
_STABLE_BELOW = 0.97  # unless the series themselves are more persistent, as daily sea temperatures are
_POWER_STEPS = 200
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class OwnPast:
    """A fitted field.

    Attributes
    ----------
    values, present : (member, time, p)
        The anomalies over `scale` (p,), with 0 in the gaps; and where there is no gap.
    around : (p, p) sparse
        Averages over each location's neighbourhood.
    modes : (p, k)
    slopes : (2 + k, p)
        On the location itself, its neighbourhood and each mode.
    """

    values: np.ndarray
    present: np.ndarray
    scale: np.ndarray
    around: sparse.csr_array
    modes: np.ndarray
    slopes: np.ndarray

    def predict(self, fields: np.ndarray) -> np.ndarray:
        """(n, p): what follows each of the `fields` (n, p)."""
        local = fields * self.slopes[0] + (self.around @ fields.T).T * self.slopes[1]
        return local + fields @ self.modes @ self.slopes[2:]

    def rebuild(self, signs: np.ndarray, forcing: np.ndarray | float = 0.0) -> np.ndarray:
        """(member, time, p): anomalies from the residuals times `signs` (member, time, 1), plus any `forcing`.

        Gaps count as 0 here as they did in the regression, so signs of 1 give back the data.
        """
        copy = self.values.copy()
        for residuals, member in zip(copy, self.values, strict=True):
            residuals[1:] -= self.predict(member[:-1])
        copy = (copy * signs + forcing / self.scale) * self.present
        for step in range(1, copy.shape[1]):
            copy[:, step] += self.predict(copy[:, step - 1]) * self.present[:, step]
        return copy * self.scale

    def growth(self) -> float:
        """The spectral radius, by power iteration. The growth is averaged, since it may oscillate."""
        field, logs = np.random.default_rng(0).standard_normal((1, len(self.scale))), []
        for _ in range(_POWER_STEPS):
            field = self.predict(field)
            if not (norm := np.linalg.norm(field)):
                return 0.0
            field /= norm
            logs.append(np.log(norm))
        return float(np.exp(np.mean(logs[_POWER_STEPS // 2 :])))


def neighbourhood_means(panel: xr.Dataset) -> sparse.csr_array:
    """(p, p): the mean over each location and its nearest neighbours."""
    p = panel.sizes["location"]
    if p == 1:
        return sparse.eye_array(1, format="csr")
    graph = spatial_graph(panel, neighbors=min(_NEIGHBOURS, p - 1))
    weights = 1 / np.diff(graph.indptr)[graph.targets]
    return sparse.csr_array((weights, graph.indices, graph.indptr), shape=(p, p))


def fit_own_past(anomalies: np.ndarray, around: sparse.csr_array) -> OwnPast:
    """Fit `anomalies` (member, time, p), with NaN for gaps, by as little ridge as keeps the result stable."""
    present, values, p = ~np.isnan(anomalies), np.nan_to_num(anomalies), anomalies.shape[2]
    scale = np.sqrt((values**2).sum(axis=(0, 1)) / np.maximum(present.sum(axis=(0, 1)), 1))
    scale[scale == 0] = 1.0
    values /= scale
    before, after = values[:, :-1].reshape(-1, p).T, values[:, 1:].reshape(-1, p).T
    used = (present[:, :-1] & present[:, 1:]).reshape(-1, p).T
    modes = _leading_modes(before) / np.sqrt(p)
    scores, nearby = modes.T @ before, around @ before
    grams, products = [], []
    for part in np.array_split(np.arange(p), min(before.size // _VALUES_AT_ONCE + 1, p)):
        shared = np.broadcast_to(scores, (len(part), *scores.shape))
        features = np.concatenate([before[part, None], nearby[part, None], shared], axis=1) * used[part, None]
        grams.append(features @ features.mT)
        products.append(features @ after[part, :, None])
    gram, product = np.concatenate(grams), np.concatenate(products)
    memory = product[:, 0, 0] / np.maximum(gram[:, 0, 0], 1.0)
    limit = np.clip(np.quantile(memory, 0.95), _STABLE_BELOW, 0.999)
    penalty = np.maximum(used.sum(axis=1), 1)[:, None, None] * np.eye(gram.shape[1])
    for ridge in _RIDGES:
        slopes = np.linalg.solve(gram + ridge * penalty, product)[..., 0].T
        fitted = OwnPast(values, present, scale, around, modes, slopes)
        if fitted.growth() < limit:
            break
    return fitted


def _leading_modes(field: np.ndarray) -> np.ndarray:
    """(p, k): nearly the leading patterns of `field` (p, n), by subspace iteration, which any rank suits."""
    modes = np.random.default_rng(0).standard_normal((len(field), _MODES))
    for _ in range(10):
        modes = np.linalg.qr(field @ (field.T @ modes)).Q
    return modes
