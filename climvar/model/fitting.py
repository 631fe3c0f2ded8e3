"""`fit`: from a Dataset to a `Fit`."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from climvar.core.errors import InputError, warn
from climvar.core.geodesy import match_locations
from climvar.core.threads import Workers, start_workers
from climvar.model import diagnostics
from climvar.model.estimates import label_estimates
from climvar.model.panel import checked_panel
from climvar.model.regression import Regression, build_regression, method_of, too_few_steps
from climvar.model.result import Fit
from climvar.model.settings import FitSettings
from climvar.solver import stability
from climvar.solver.crossval import MIN_ROWS
from climvar.solver.search import CLEAR_MARGIN, Given
from climvar.solver.solve import Solution, solve
from climvar.solver.trials import clearly_lower
from climvar.space import SpatialGraph, spatial_graph

MOST_LAGS = 4
_LAG_PATIENCE = 2
_THREADED_WORK = 30_000  # edges × variables², below which threads cost more than they save


def fit(
    data: xr.Dataset,
    graph: SpatialGraph | None = None,
    *,
    lags: int | Literal["auto"] = 1,
    method: Literal["acs", "lasso"] = "acs",
    pooling: bool | Literal["auto"] = "auto",
    refit: bool = True,
    tuning: Literal["cv", "bic"] = "cv",
    lam: float | None = None,
    mu: float | None = None,
    c: float | None = None,
    init: Literal["convex", "mean"] = "convex",
    months: Sequence[int] | None = None,
    forbid: Sequence[tuple[str, str]] | None = None,
    threads: int | None = None,
) -> Fit:
    """Estimate which variables drive which, and along which edges of the spatial graph.

    `data` is (time, location) or (member, time, location), with `lat` and `lon` in degrees and NaN for gaps. It
    is centred and otherwise used as given, so `prepare` it first. `graph` defaults to `spatial_graph(data)`; of
    a graph on more locations, the part among those of `data` is used.

    - `lags`: the order of the VAR, or "auto" to choose 1 to 4 by held-out error.
    - `method`: "lasso" is the baseline, with one penalty on every entry, and no pooling unless asked for.
    - `pooling`: let locations share a link's strength; "auto" decides by held-out error.
    - `refit`: re-estimate the selected entries by ridge regression.
    - `tuning`: choose penalties by held-out error ("cv") or by the paper's criterion ("bic").
    - `lam`, `mu`, `c`: the penalty on links, on edges, and its growth with distance. None is searched for.
    - `init`: start from the convex solution at mu = 0, or from the paper's lasso on spatial means.
    - `months`: fit only targets in these calendar months, on their true predecessors.
    - `forbid`: (source, target) pairs that are ruled out at every lag.
    - `threads`: one for each core by default. The result does not depend on it.

    >>> from climvar import simulate
    >>> truth = simulate(locations=20, variables=3, steps=300, seed=1)
    >>> result = fit(truth.data, truth.graph)
    >>> result.gamma.shape, bool(((result.gamma != 0) == (truth.gamma != 0)).all())
    ((1, 3, 3), True)
    """
    panel = checked_panel(data)
    names = [str(name) for name in panel.data_vars]
    settings = (
        FitSettings(
            lags=lags,
            method=method,
            pooling=pooling,
            refit=refit,
            tuning=tuning,
            lam=lam,
            mu=mu,
            c=c,
            init=init,
            months=months,
            forbid=forbid,
            threads=threads,
        )
        .checked(names)
        .stored()
    )
    graph = _graph_for(panel, graph)
    if threads is None and len(graph.indices) * len(names) ** 2 < _THREADED_WORK:
        threads = 1

    with start_workers(threads) as workers:
        order = _choose_lags if settings["lags"] == "auto" else _fixed_lags
        regression, solution = order(panel, graph, settings, workers)
        estimates = label_estimates(panel, graph, regression, solution)
        by_lag = np.split(solution.coefficients, estimates.sizes["lag"], axis=1)
        radius = stability.spectral_radius(
            [stability.transition(one, graph.indptr, graph.indices) for one in by_lag]
        )
        record = {
            "settings": settings,
            "penalties": {name: getattr(solution.penalties, name) for name in ("lam", "mu", "c", "ridge")},
            "pooled": solution.penalties.pooled,
            "converged": bool(solution.converged),
            "spectral_radius": radius,
            "left_out": regression.remarks,
            "notes": [],
        }
        result = Fit(panel, graph, estimates, _tuning_curve(solution), record)
        record["notes"] = regression.remarks + diagnostics.alarms(result, solution.hit_floor)
    for note in result.notes:
        warn(note)
    return result


def _graph_for(panel: xr.Dataset, graph: SpatialGraph | None) -> SpatialGraph:
    if graph is None:
        return spatial_graph(panel)
    if not isinstance(graph, SpatialGraph):
        raise InputError(
            f"graph is a {type(graph).__name__}. Make one with spatial_graph(data); it takes a matrix as mask=."
        )
    wanted = (panel["lat"].values, panel["lon"].values)
    positions = match_locations(
        wanted, (graph.lat, graph.lon), "The graph", "Build it from this data, with spatial_graph(data)."
    )
    return graph if np.array_equal(positions, np.arange(len(graph.lat))) else graph.subgraph(positions)


def _fixed_lags(
    panel: xr.Dataset, graph: SpatialGraph, settings: dict[str, Any], workers: Workers
) -> tuple[Regression, Solution]:
    lags, method = settings["lags"], method_of(settings)
    regression = build_regression(panel, graph, lags, settings)
    given = Given(
        settings["lam"], 0.0 if settings["lam"] == 0 or method.lasso else settings["mu"], settings["c"]
    )
    pooling = (
        (settings["pooling"],)
        if settings["pooling"] != "auto"
        else (False,)
        if method.lasso
        else (False, True)
    )
    needs_tuning = method.refit or len(pooling) > 1 or given.lam is None or given.mu is None
    if needs_tuning and regression.design.rows < MIN_ROWS:
        raise too_few_steps(regression.design.rows, lags, MIN_ROWS, regression.causes)
    return regression, solve(regression.design, method, pooling, given, settings["tuning"] == "bic", workers)


def _choose_lags(
    panel: xr.Dataset, graph: SpatialGraph, settings: dict[str, Any], workers: Workers
) -> tuple[Regression, Solution]:
    """Add lags while that clearly lowers the held-out error on the values that both orders predict."""
    best, chosen = _fixed_lags(panel, graph, settings | {"lags": 1}, workers), 1
    for lags in range(2, MOST_LAGS + 1):
        if lags > chosen + _LAG_PATIENCE:
            break
        try:
            regression, solution = _fixed_lags(panel, graph, settings | {"lags": lags}, workers)
        except InputError as error:
            best[0].remarks.append(f"lags='auto' could not try {lags} lags. {error}")
            break
        if solution.held_out is None or best[1].held_out is None:
            raise too_few_steps(regression.design.rows, lags, MIN_ROWS, regression.causes)
        _, new, old = np.intersect1d(regression.rows, best[0].rows, return_indices=True)
        change = np.nansum(solution.held_out[..., new] ** 2 - best[1].held_out[..., old] ** 2, axis=(0, 1))
        if clearly_lower(change, CLEAR_MARGIN):
            best, chosen = (regression, solution), lags
    return best


def _tuning_curve(solution: Solution) -> pd.DataFrame:
    columns = ("pooled", "lam", "mu", "c")
    chosen = [getattr(solution.penalties, name) for name in columns]
    rows = []
    for trial in solution.trials:
        tried = [getattr(trial.penalties, name) for name in columns]
        rows.append([*tried, trial.score, trial.blocks, tried == chosen])
    curve = pd.DataFrame(rows, columns=[*columns, "score", "blocks", "chosen"])
    curve = curve.astype(dict.fromkeys(curve.columns, float) | {"pooled": bool, "chosen": bool})
    return curve.sort_values(
        ["pooled", "mu", "c", "lam"], ascending=[True, True, True, False], ignore_index=True
    )
