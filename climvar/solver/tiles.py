"""The large case: tune on a sample of patches, then fit all locations a tile at a time.

Given the links and the penalties, each location is a problem of its own, so memory need not grow with their number
beyond the data and the result. What ties locations together is settled first: the pooled part from all of them, and
which other links are selected from the patches.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from climvar.core.system.progress import task
from climvar.core.system.threads import Workers
from climvar.solver.design import Design
from climvar.solver.estimator import FINE, Estimator, Method, Penalties
from climvar.solver.pooling import Pool
from climvar.solver.tuning.constants import PATCH_LOCATIONS, PATCHES, TILED_FROM
from climvar.solver.tuning.cross_validation import fold_rows, fold_samples, held_out_estimate

_GRAM_VALUES_AT_ONCE = 2**19  # in each of a tile's six Grams, so that one stays in cache


def is_tiled(locations: int, method: Method) -> bool:
    """Without a refit the coefficients are those of the penalised problem, which must then be solved whole."""
    return locations >= TILED_FROM and method.refit == "ridge"


def patch_locations(design: Design) -> np.ndarray:
    """The locations of connected patches, spread evenly over those that have data. Forecasts need neighbours."""
    layout, has_data = design.layout, design.live[design.targets].any(axis=0)
    taken, candidates = np.zeros(layout.locations, bool), np.flatnonzero(has_data)
    # Multiples of the golden ratio fall evenly along both the rows and the columns of a grid.
    for start in (np.arange(1, PATCHES + 1) * (np.sqrt(5) - 1) / 2 % 1 * len(candidates)).astype(int):
        further = iter(np.roll(candidates, -start).tolist())
        patch: list[int] = []
        for visited in range(PATCH_LOCATIONS):
            if visited == len(patch):  # at the start, or on an island that is used up
                if (seed := next((one for one in further if not taken[one]), None)) is None:
                    break
                patch.append(seed)
                taken[seed] = True
            around = layout.indices[layout.indptr[patch[visited]] : layout.indptr[patch[visited] + 1]]
            new = around[has_data[around] & ~taken[around]][: PATCH_LOCATIONS - len(patch)]
            patch += new.tolist()
            taken[new] = True
    return np.flatnonzero(taken)


def penalty_factor(method: Method, ratio: float) -> float:
    """What makes lam and mu act alike on `ratio` times as many locations. A block's norm grows as the root of that."""
    return 1.0 if method.selection == "lasso" else float(np.sqrt(ratio))


def fit_tiles(
    design: Design,
    method: Method,
    penalties: Penalties,
    pools: Sequence[Pool],
    selected: np.ndarray,
    workers: Workers,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The coefficients (m, q, edges), the held-out errors (m, p, N), and whether every tile converged.

    `penalties` are on the scale of the whole design, and `selected` (m, q) are the blocks that they selected.
    """
    layout, (m, q) = design.layout, design.allowed.shape
    coefficients = np.zeros((m, q, len(layout.indices)))
    held_out = np.empty(design.y.shape, np.float32)  # errors need few digits, and are as large as the data
    gram_values = q * (q + 1) / 2 * np.mean(np.diff(layout.indptr) ** 2)
    size = 8 * int(np.clip(_GRAM_VALUES_AT_ONCE / gram_values / 8, 8, 64))
    # A lasso's selection is by entry, and needs no word from other locations.
    blocks = None if method.selection == "lasso" else selected

    def fit_tile(first: int) -> bool:
        last = min(first + size, layout.locations)
        tile = design.part(np.arange(first, last))
        factor = penalty_factor(method, (last - first) / layout.locations)
        on_tile = replace(penalties, lam=penalties.lam * factor, mu=penalties.mu * factor)
        samples = fold_samples(tile, pools, Workers())
        for sample in samples:
            sample.damp(penalties.damping)
        estimator = Estimator(samples[0], slice(0, m), method, penalties.pooled, FINE, blocks)
        coefficients[..., layout.indptr[first] : layout.indptr[last]] = tile.on_edges(
            estimator.estimate(on_tile)
        )
        for sample, held in zip(samples[1:], fold_rows(design.rows), strict=True):
            errors = held_out_estimate(sample, slice(0, m), held, method, on_tile, blocks)[1]
            held_out[:, first:last, held] = np.where(tile.observed[..., held], errors, np.nan)
        advance(last - first)
        return estimator.converged

    with task("Fitting all locations", layout.locations) as advance:
        return coefficients, held_out, all(workers.each(fit_tile, range(0, layout.locations, size)))
