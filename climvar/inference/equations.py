"""What a link test is given: the candidate sources, and an equation for each target."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import sparse

Locations = slice | np.ndarray


class Series(Protocol):
    """An array (p, N), or anything that gives its rows as one would."""

    def __getitem__(self, locations: Locations, /) -> np.ndarray: ...


MOST_CONTRASTS = 10  # for each source: all that there are among 11 neighbours
_MOST_NEIGHBOURS = 24  # of a larger neighbourhood, this many stand for the rest in its contrasts


@dataclass(frozen=True)
class Sources:
    """The c series that equations draw on, at p locations and N rows.

    Each gives a location two features: its mean over the location's neighbourhood, and its value less that mean.

    Attributes
    ----------
    values : c of Series
        With no gaps. They are 0 where they are not live.
    live : (c, p) bool
        False for a constant or wholly missing series, which counts in no mean.
    pointwise : (c,) bool
        True for a source whose only feature is its value at the location.
    neighbourhoods : sparse (p, p)
        1 where the column's location is a neighbour of the row's, or is that location.
    calendar : (N, n)
        Orthonormal terms, such as seasonal means and a trend, that every equation controls for.
    """

    values: Sequence[Series]
    live: np.ndarray
    pointwise: np.ndarray
    neighbourhoods: sparse.csr_array
    calendar: np.ndarray

    def features(self, here: Locations) -> np.ndarray:
        """(locations, 2c, N) at some locations. Features 2j and 2j + 1 belong to source j."""
        nearby = self.neighbourhoods[here]
        counts = np.maximum(nearby @ self.live.T.astype(float), 1.0)
        features = np.zeros((len(counts), len(self.values), 2, len(self.calendar)))
        used = np.unique(nearby.indices)
        nearby = nearby[:, used]
        for j, values in enumerate(self.values):
            if self.pointwise[j]:
                features[:, j, 0] = values[here]
            else:
                features[:, j, 0] = nearby @ values[used] / counts[:, j, None]
                features[:, j, 1] = (values[here] - features[:, j, 0]) * self.live[j, here, None]
        return features.reshape(len(counts), -1, len(self.calendar))

    def contrasts(self, here: Locations, source: int) -> np.ndarray:
        """(locations, n, N): how a source's values differ among a location's neighbours, which its features miss.

        These are the leading principal components of the neighbours less their mean, padded with 0.
        """
        nearby, centres = self.neighbourhoods[here], np.arange(self.live.shape[1])[here]
        is_other = (nearby.indices != np.repeat(centres, np.diff(nearby.indptr))) & self.live[
            source, nearby.indices
        ]
        others, bounds = nearby.indices[is_other], np.concatenate([[0], np.cumsum(is_other)])[nearby.indptr]
        degree = np.diff(bounds)[:, None]
        slots = np.arange(min(degree.max(), _MOST_NEIGHBOURS))
        if self.pointwise[source] or len(slots) < 2:
            return np.empty((len(centres), 0, len(self.calendar)))
        counts = np.clip(degree, 1, len(slots))
        values = self.values[source][others.take(bounds[:-1, None] + slots * degree // counts, mode="clip")]
        used = (slots < degree)[..., None]
        centring = used * (np.eye(len(slots)) - used.mT / counts[..., None])
        gram = values @ values.mT
        variances, patterns = np.linalg.eigh(centring @ gram @ centring)
        patterns *= (variances > 1e-12 * np.trace(gram, axis1=1, axis2=2)[:, None])[:, None]
        return patterns[..., -min(len(slots) - 1, MOST_CONTRASTS) :].mT @ centring @ values


@dataclass(frozen=True)
class Equation:
    """One target's regression, which is fitted at each location.

    Attributes
    ----------
    target, observed : (p, N)
        The target, and the rows that each location uses.
    tested : (b,) int
        The sources to test, each given all the others.
    controls : int array
        Further sources to control for.
    own : int array
        Those of either kind that are the target's own past. Their slopes are never shared between locations.
    modes : (n, N)
        Controls that are the same at every location.
    contrasted : int array
        The sources whose contrasts are controls too.
    """

    target: np.ndarray
    observed: np.ndarray
    tested: np.ndarray
    controls: np.ndarray
    own: np.ndarray
    modes: np.ndarray
    contrasted: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    @property
    def sources(self) -> np.ndarray:
        """The tested sources, then the controls."""
        return np.concatenate([self.tested, self.controls]).astype(int)
