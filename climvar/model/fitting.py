"""`fit` and `find_links`: from a Dataset to a `Fit`, or to the evidence alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from climvar.core.errors import InputError, warn
from climvar.core.geodesy import match_locations
from climvar.core.significance import SIGNIFICANCE_LEVEL
from climvar.core.system.memory import require_memory
from climvar.core.system.threads import Workers, start_workers
from climvar.core.time_axis import TimeAxis
from climvar.core.validation import require_whole
from climvar.model.diagnostics import fit_warnings
from climvar.model.estimates import label_estimates
from climvar.model.evidence.link_evidence import Evidence, weigh_links
from climvar.model.fitted import FittedModel
from climvar.model.links.link_tables import link_table
from climvar.model.panel import checked_panel, time_axis_of
from climvar.model.regression import (
    Regression,
    build_regression,
    design_bytes,
    method_of,
    search_space_of,
    too_few_steps,
)
from climvar.model.result import Fit
from climvar.model.settings import FitSettings
from climvar.solver.kernels.layout import Layout
from climvar.solver.solution import Solution, memory_needed, solve
from climvar.solver.tuning.constants import CLEAR_MARGIN, LAG_PATIENCE, MIN_ROWS, MOST_LAGS, TILED_FROM
from climvar.solver.tuning.cross_validation import training_rows
from climvar.solver.tuning.trials import clearly_lower
from climvar.space import SpatialGraph, spatial_graph
from climvar.space.grids import Grid, grid_of, is_grid
from climvar.space.neighbourhoods import GRID_NEIGHBORS, too_large_for_cutoff, ways_to_shrink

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
    drivers: Sequence[str] | None = None,
    significance: float = SIGNIFICANCE_LEVEL,
    threads: int | None = None,
) -> Fit:
    """Estimate which variables drive which, and along which edges of the spatial graph.

    Parameters
    ----------
    data : xarray.Dataset
        ([member,] time, lat, lon), or ([member,] time, location) with `lat` and `lon` in degrees; NaN marks a gap. It
        is centred and otherwise used as given, so pass it through `anomalies` or `prepare` first. Of a grid, the cells
        that have data for every variable are used, and results by location come back on that grid.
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
    drivers : sequence of str, optional
        Variables that are sources only, never targets. One that is the same everywhere, such as an index, has one
        coefficient at each location and lag.
    significance : float
        A link has evidence if its q-value is at most this. Such links are kept in the model, and drawn as found.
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
    panel, grid, remarks = _panel_of(data)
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
        drivers=drivers,
        significance=significance,
        threads=threads,
    ).checked(names)
    graph, on_graph = _graph_for(panel, grid, graph)
    with start_workers(_threads_for(panel, graph, settings)) as workers:
        model = _fit_model(panel, grid, graph, settings, workers)
    # The fit takes its own copy of the data last, when the working arrays are gone.
    model = replace(
        model,
        data=panel.copy(deep=True),
        left_out=(*remarks, *model.left_out),
        notes=(*remarks, *on_graph, *model.notes),
    )
    for note in model.notes:
        warn(note)
    return Fit(model)


def find_links(
    data: xr.Dataset,
    graph: SpatialGraph | None = None,
    *,
    lags: int = 1,
    months: Sequence[int] | None = None,
    forbid: Sequence[tuple[str, str]] | None = None,
    drivers: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Test which variables drive which, without fitting a model.

    Parameters
    ----------
    data : xarray.Dataset
        As for `fit`. Pass it through `anomalies` first.
    graph : SpatialGraph, optional
        By default `spatial_graph(data)`.
    lags : int
        Links are tested at every lag up to this.
    months, forbid, drivers : optional
        As for `fit`.

    Returns
    -------
    pandas.DataFrame
        `lag`, `source`, `target`, `p_value`, `q_value` and `caution`, equal to those of `fit(...).links()`. A link has
        evidence if its `q_value`, a false discovery rate, is small: 0.05 is usual.

    Warns
    -----
    DataWarning
        If data was left out, or the record is too short for any link to pass.

    Examples
    --------
    >>> from climvar import simulate
    >>> truth = simulate(locations=20, variables=3, steps=300, seed=1)
    >>> list(find_links(truth.data, truth.graph).columns)
    ['lag', 'source', 'target', 'p_value', 'q_value', 'caution']
    """
    panel, grid, remarks = _panel_of(data)
    names = [str(name) for name in panel.data_vars]
    require_whole("lags", lags, 1)
    settings = FitSettings(lags=lags, months=months, forbid=forbid, drivers=drivers).checked(names)
    graph, on_graph = _graph_for(panel, grid, graph)
    with start_workers(_threads_for(panel, graph, settings)) as workers:
        regression = build_regression(panel, graph, time_axis_of(panel), int(lags), settings)
        evidence = weigh_links(regression, [], workers)
    for remark in (*remarks, *on_graph, *regression.remarks, *evidence.remarks):
        warn(remark)
    design = regression.design
    columns = {"p_value": evidence.p_values[0], "q_value": evidence.q_values[0], "caution": evidence.cautions}
    by_link = {name: design.blocks.by_link(values) for name, values in columns.items()}
    return link_table(names, [names[target] for target in design.targets], by_link)


def _panel_of(data: xr.Dataset) -> tuple[xr.Dataset, Grid | None, list[str]]:
    """The data by location, the grid that it came on if any, and which of its cells were left out."""
    if not (isinstance(data, xr.Dataset) and is_grid(data)):
        return checked_panel(data, copy=False), None, []
    grid, remarks = grid_of(data)
    return checked_panel(grid.stack(data), copy=False), grid, remarks


def _threads_for(panel: xr.Dataset, graph: SpatialGraph, settings: FitSettings) -> int | None:
    is_small = len(graph.indices) * len(panel.data_vars) ** 2 < _THREADED_WORK
    return 1 if settings.threads is None and is_small else settings.threads


def _fit_model(
    panel: xr.Dataset, grid: Grid | None, graph: SpatialGraph, settings: FitSettings, workers: Workers
) -> FittedModel:
    time = time_axis_of(panel)
    if settings.lags == "auto":
        chosen = _choose_order(panel, graph, time, settings, workers)
    else:
        chosen = _fit_order(panel, graph, time, settings.lags, settings, workers)
    regression, solution, evidence = chosen.regression, chosen.solution, chosen.evidence
    design = regression.design
    model = FittedModel(
        data=panel,
        grid=grid,
        graph=graph,
        time=time,
        estimates=label_estimates(graph, regression, solution, evidence),
        cautions=design.blocks.by_link(evidence.cautions),
        tuning_curve=_tuning_curve(solution),
        settings=settings,
        penalties=solution.penalties,
        converged=bool(solution.converged),
        spectral_radius=solution.spectral_radius,
        short_targets=evidence.short_targets,
        left_out=tuple(regression.remarks),
    )
    return replace(
        model, notes=(*model.left_out, *evidence.remarks, *fit_warnings(model, solution.hit_floor))
    )


def _graph_for(
    panel: xr.Dataset, grid: Grid | None, graph: SpatialGraph | None
) -> tuple[SpatialGraph, list[str]]:
    """The graph on the panel's locations, and what to say if that is not the usual default."""
    if graph is None:
        if grid and (remark := too_large_for_cutoff(grid, len(panel.data_vars))):
            return spatial_graph(grid.mask(), neighbors=GRID_NEIGHBORS), [remark]
        return spatial_graph(panel), []
    if not isinstance(graph, SpatialGraph):
        raise InputError(
            f"graph is a {type(graph).__name__}. Make one with spatial_graph(data); it takes a matrix as mask=."
        )
    wanted = (panel["lat"].values, panel["lon"].values)
    positions = match_locations(
        wanted, (graph.lat, graph.lon), "The graph", "Build it from this data, with spatial_graph(data)."
    )
    return graph if np.array_equal(positions, np.arange(len(graph.lat))) else graph.subgraph(positions), []


def _fit_order(
    panel: xr.Dataset, graph: SpatialGraph, time: TimeAxis, lags: int, settings: FitSettings, workers: Workers
) -> _OrderFit:
    variables, layout = len(panel.data_vars), Layout(graph.indptr, graph.indices)
    targets, rows = variables - len(settings.drivers or ()), panel.sizes.get("member", 1) * len(time)
    neighbors = int(np.diff(graph.indptr).max()) - 1 if "nearest" in graph.rule else None
    method, remedies = method_of(settings), ways_to_shrink(neighbors)
    remedies += ["fit fewer lags"] * (lags > 1) + ["fit fewer variables"] * (variables > 2)
    if not settings.refit and layout.locations >= TILED_FROM:
        remedies.insert(0, "keep refit=True, which lets locations be fitted a few at a time")
    require_memory(
        design_bytes(panel, time, lags, settings)
        + memory_needed(layout, targets, variables * lags, rows, method),
        f"A VAR({lags}) of {variables} variables on {len(graph.indices):,} edges among {layout.locations:,} locations",
        remedies,
    )
    regression = build_regression(panel, graph, time, lags, settings)
    design, space = regression.design, search_space_of(settings)
    needs_tuning = settings.refit or len(space.pooling) > 1 or space.lam is None or space.mu is None
    if needs_tuning and design.rows < MIN_ROWS:
        raise too_few_steps(design.rows, lags, MIN_ROWS, regression.causes)
    evidence = weigh_links(regression, training_rows(design.rows), workers)
    solution = solve(design, method, space, evidence.found(settings.significance), workers)
    return _OrderFit(regression, solution, evidence)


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
