"""`fit`: from a Dataset to a `Fit`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from climvar.core.errors import InputError, warn
from climvar.core.geodesy import match_locations
from climvar.core.threads import Workers, start_workers
from climvar.core.time_axis import TimeAxis
from climvar.inference.linktest import Evidence
from climvar.model.diagnostics import fit_warnings
from climvar.model.estimates import label_estimates
from climvar.model.fitted import FittedModel
from climvar.model.panel import checked_panel, time_axis_of
from climvar.model.regression import (
    LinkEvidence,
    Regression,
    build_regression,
    method_of,
    search_space_of,
    too_few_steps,
)
from climvar.model.result import Fit
from climvar.model.settings import FitSettings
from climvar.solver import stability
from climvar.solver.solution import Solution, solve
from climvar.solver.tuning.constants import CLEAR_MARGIN, LAG_PATIENCE, MIN_ROWS, MOST_LAGS
from climvar.solver.tuning.trials import clearly_lower
from climvar.space import SpatialGraph, spatial_graph

_THREADED_WORK = 30_000  # edges × variables², below which threads cost more than they save


@dataclass(frozen=True)
class _OrderFit:
    """The fit at one lag order."""

    regression: Regression
    solution: Solution
    evidence: Evidence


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

    Parameters
    ----------
    data : xarray.Dataset
        (time, location) or (member, time, location), with `lat` and `lon` in degrees and NaN for gaps. It is
        centred and otherwise used as given, so `prepare` it first.
    graph : SpatialGraph, optional
        By default `spatial_graph(data)`. Of a graph on more locations, the part among those of `data` is used.
    lags : int or "auto"
        The order of the VAR; "auto" chooses 1 to 4 by held-out error.
    method : {"acs", "lasso"}
        "lasso" is the baseline, with one penalty on every entry, and no pooling unless asked for.
    pooling : bool or "auto"
        Let locations share a link's strength; "auto" decides by held-out error.
    refit : bool
        Re-estimate the selected entries by ridge regression.
    tuning : {"cv", "bic"}
        Choose penalties by held-out error, or by the paper's criterion.
    lam, mu, c : float, optional
        The penalty on links, the penalty on edges, and its growth with distance. None is searched for.
    init : {"convex", "mean"}
        Start from the convex solution at mu = 0, or from the paper's lasso on spatial means.
    months : sequence of int, optional
        Fit only targets in these calendar months (1 to 12), on their true predecessors.
    forbid : sequence of (str, str), optional
        (source, target) pairs that are ruled out at every lag.
    threads : int, optional
        One for each core by default. The result does not depend on it.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the data or a setting cannot be used, or the fit would exceed the memory limit.

    Warns
    -----
    DataWarning
        If data was left out, or the fit may mislead. `Fit.notes` keeps these messages.

    References
    ----------
    P. Bai, "High-Dimensional Multivariate VAR Estimation with Spatio-Temporal Structure" ("the paper").

    Examples
    --------
    >>> from climvar import simulate
    >>> truth = simulate(locations=20, variables=3, steps=300, seed=1)
    >>> result = fit(truth.data, truth.graph)
    >>> result.gamma.shape, bool(((result.gamma != 0) == (truth.gamma != 0)).all())
    ((1, 3, 3), True)
    """
    panel = checked_panel(data)
    names = [str(name) for name in panel.data_vars]
    settings = FitSettings(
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
    ).checked(names)
    graph = _graph_for(panel, graph)
    if threads is None and len(graph.indices) * len(names) ** 2 < _THREADED_WORK:
        threads = 1
    with start_workers(threads) as workers:
        model = _fit_model(panel, graph, settings, workers)
    for note in model.notes:
        warn(note)
    return Fit(model)


def _fit_model(
    panel: xr.Dataset, graph: SpatialGraph, settings: FitSettings, workers: Workers
) -> FittedModel:
    time = time_axis_of(panel)
    if settings.lags == "auto":
        chosen = _choose_order(panel, graph, time, settings, workers)
    else:
        chosen = _fit_order(panel, graph, time, settings.lags, settings, workers)
    regression, solution = chosen.regression, chosen.solution
    transitions = [
        stability.transition(blocks, graph.indptr, graph.indices)
        for blocks in regression.design.blocks.by_link(solution.coefficients)
    ]
    model = FittedModel(
        data=panel,
        graph=graph,
        time=time,
        estimates=label_estimates(panel, graph, time, regression, solution, chosen.evidence),
        tuning_curve=_tuning_curve(solution),
        settings=replace(settings, threads=None),
        penalties=solution.penalties,
        converged=bool(solution.converged),
        spectral_radius=stability.spectral_radius(transitions),
        left_out=tuple(regression.remarks),
    )
    return replace(model, notes=(*model.left_out, *fit_warnings(model, solution.hit_floor)))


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


def _fit_order(
    panel: xr.Dataset, graph: SpatialGraph, time: TimeAxis, lags: int, settings: FitSettings, workers: Workers
) -> _OrderFit:
    regression = build_regression(panel, graph, time, lags, settings)
    design, space = regression.design, search_space_of(settings)
    needs_tuning = settings.refit or len(space.pooling) > 1 or space.lam is None or space.mu is None
    if needs_tuning and design.rows < MIN_ROWS:
        raise too_few_steps(design.rows, lags, MIN_ROWS, regression.causes)
    evidence = LinkEvidence(design)
    solution = solve(design, method_of(settings), space, evidence.significant, workers)
    return _OrderFit(regression, solution, evidence.on_all_rows)


def _choose_order(
    panel: xr.Dataset, graph: SpatialGraph, time: TimeAxis, settings: FitSettings, workers: Workers
) -> _OrderFit:
    """Add lags while that clearly lowers the held-out error on the values that both orders predict."""
    best, best_lags = _fit_order(panel, graph, time, 1, settings, workers), 1
    for lags in range(2, MOST_LAGS + 1):
        if lags > best_lags + LAG_PATIENCE:
            break
        try:
            candidate = _fit_order(panel, graph, time, lags, settings, workers)
        except InputError as error:
            best.regression.remarks.append(f"lags='auto' could not try {lags} lags. {error}")
            break
        regression, errors, best_errors = (
            candidate.regression,
            candidate.solution.held_out,
            best.solution.held_out,
        )
        if errors is None or best_errors is None:
            raise too_few_steps(regression.design.rows, lags, MIN_ROWS, regression.causes)
        _, new, old = np.intersect1d(regression.rows, best.regression.rows, return_indices=True)
        if clearly_lower(
            np.nansum(errors[..., new] ** 2 - best_errors[..., old] ** 2, axis=(0, 1)), CLEAR_MARGIN
        ):
            best, best_lags = candidate, lags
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
