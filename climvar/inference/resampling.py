"""The circular block bootstrap over time, for any estimator.

See Politis and Romano (1992), "A circular block-resampling procedure for stationary data".
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Replicate(NamedTuple):
    """One refit: the edges that it `selected` (m, q, edges), and its `effects` (m, q)."""

    selected: np.ndarray
    effects: np.ndarray


@dataclass(frozen=True)
class Draws:
    """n replicates: their `effects` (n, m, q), and how many selected each of the `links` (m, q) and `edges`.

    `seed` and `block`, the block length, are those that they were drawn with.
    """

    effects: np.ndarray
    links: np.ndarray
    edges: np.ndarray
    seed: int
    block: int


def default_block_length(rows: int) -> int:
    """The cube root of the number of rows, the usual rate for estimating a variance."""
    return int(np.ceil(rows ** (1 / 3)))


def block_rows(rows: int, block: int, rng: np.random.Generator) -> np.ndarray:
    """`rows` positions in runs of `block`. Runs wrap round the end, so that every row is equally likely."""
    starts = rng.integers(rows, size=-(-rows // block))
    return (starts[:, None] + np.arange(block)).ravel()[:rows] % rows


def resampled_rows(rows: int, block: int, seed: int, replicates: Iterable[int]) -> list[np.ndarray]:
    """The positions that each numbered replicate draws.

    Each number has its own random stream, so the replicates may be split among threads or machines in any way.
    """
    return [block_rows(rows, block, np.random.default_rng([seed, number])) for number in replicates]


def tally(replicates: Iterable[Replicate], seed: int, block: int) -> Draws:
    """Count what the replicates selected, and keep their effects."""
    effects, links, edges = [], np.zeros((), int), np.zeros((), int)
    for selected, effect in replicates:
        effects.append(effect)
        links, edges = links + selected.any(axis=2), edges + selected
    return Draws(np.array(effects), links, edges, int(seed), int(block))


def join_draws(draws: Sequence[Draws]) -> Draws:
    """Several sets of replicates as one, in order."""
    links, edges = np.sum([one.links for one in draws], axis=0), np.sum([one.edges for one in draws], axis=0)
    return Draws(np.concatenate([one.effects for one in draws]), links, edges, draws[0].seed, draws[0].block)


def percentile_interval(effects: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The central interval that holds `level` of the replicates (n, ...).

    >>> percentile_interval(np.arange(1.0, 100.0), 0.5)
    (np.float64(25.0), np.float64(75.0))
    """
    low, high = np.quantile(effects, [0.5 - level / 2, 0.5 + level / 2], axis=0, method="weibull")
    return low, high


def resolves_level(count: int, level: float) -> bool:
    """Whether `count` replicates leave at least one in each tail of an interval."""
    return count * (1 - level) >= 2 - 1e-9
