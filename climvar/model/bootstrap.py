"""How much a fit would change with other data: a block bootstrap over time, all locations together."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, warn
from climvar.core.progress import task
from climvar.core.threads import start_workers
from climvar.core.validation import require_level, require_whole
from climvar.model.estimates import LINK, by_lag
from climvar.model.regression import build_regression, method_of
from climvar.model.tables import effects
from climvar.solver.estimator import Penalties
from climvar.solver.resample import block_rows, replicate

if TYPE_CHECKING:
    from climvar.model.result import Fit


@dataclass(frozen=True)
class Draws:
    """Some replicates: their effects (n, m, q), and how many selected each link (m, q) and edge (m, q, edges)."""

    effects: np.ndarray
    links: np.ndarray
    edges: np.ndarray
    seed: int
    block: int


def run(fit: "Fit", n: int, seed: int, block: int | None, level: float) -> xr.Dataset:
    require_whole("n", n, 2)
    require_level(level)
    return attach_replicates(fit, [draw_replicates(fit, range(n), seed, block, threads=None)], level)


def draw_replicates(
    fit: "Fit", replicates: range, seed: int, block: int | None = None, threads: int | None = 1
) -> Draws:
    """Each replicate has its own random stream, so the range may be split among machines in any way."""
    require_whole("seed", seed, 0)
    method, penalties = method_of(fit.settings), Penalties(fit.pooled, **fit.penalties)
    with start_workers(threads) as workers, task("Bootstrap", len(replicates)) as advance:
        design = build_regression(fit.data, fit.graph, fit.lags, fit.settings).design
        length = int(np.ceil(design.rows ** (1 / 3))) if block is None else block
        require_whole("block", length, 1)
        if length > design.rows // 2 and block is not None:
            raise InputError(
                f"block={block} leaves little to shuffle in {design.rows} time steps. Give {design.rows // 2} or less."
            )

        def draw(share: slice) -> Draws:
            links, edges = (
                np.zeros(design.allowed.shape, int),
                np.zeros((*design.allowed.shape, len(fit.graph.indices)), int),
            )
            found = []
            for index in replicates[share]:
                rows = block_rows(design.rows, length, np.random.default_rng([seed, index]))
                selected, effect = replicate(design, rows, method, penalties)
                found.append(effect)
                links += selected.any(axis=2)
                edges += selected
                advance(1)
            return Draws(np.array(found), links, edges, int(seed), int(length))

        return _joined(workers.each(draw, workers.shares(len(replicates))))


def attach_replicates(fit: "Fit", draws: list[Draws], level: float = 0.9) -> xr.Dataset:
    """Summarise the replicates, and keep that on the fit."""
    joined = _joined(draws)
    n = len(joined.effects)
    if n * (1 - level) < 2 - 1e-9:
        warn(
            f"{n} bootstrap replicates are too few for {level:.0%} intervals, which come out narrow. Use 200 or more."
        )
    low, high = np.quantile(joined.effects, [0.5 - level / 2, 0.5 + level / 2], axis=0, method="weibull")
    effect = effects(fit._estimates)
    # The reported effect is shrunk towards 0, so the interval is stretched to hold it where need be.
    variables = {
        "frequency": (LINK, by_lag(joined.links) / n),
        "effect_low": (LINK, np.minimum(by_lag(low), effect)),
        "effect_high": (LINK, np.maximum(by_lag(high), effect)),
        "edge_frequency": ((*LINK, "edge"), by_lag(joined.edges) / n),
    }
    attrs = {"n": n, "seed": joined.seed, "block": joined.block, "level": float(level)}
    fit.uncertainty = xr.Dataset(variables, fit.theta.coords, attrs)
    return fit.uncertainty


def _joined(draws: list[Draws]) -> Draws:
    links, edges = np.sum([one.links for one in draws], axis=0), np.sum([one.edges for one in draws], axis=0)
    return Draws(np.concatenate([one.effects for one in draws]), links, edges, draws[0].seed, draws[0].block)
