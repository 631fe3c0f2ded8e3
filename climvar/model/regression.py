"""From a panel and a fit's settings to what the solver takes: the design, the method and what to tune."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from climvar.core.blocks import SourceBlocks
from climvar.core.errors import InputError, listing
from climvar.core.time_axis import TimeAxis
from climvar.model.panel import series_array, uniform_drivers
from climvar.model.settings import FitSettings
from climvar.preprocess import recipe_of
from climvar.solver.design import Design
from climvar.solver.estimator import Method
from climvar.solver.gaps import impute_sources, usable_rows
from climvar.solver.kernels.layout import Layout
from climvar.solver.tuning.search import SearchSpace
from climvar.space import SpatialGraph

_FEWEST_ROWS = 3
_REMOVED_BELOW = 0.4  # of the share that chance would explain


@dataclass(frozen=True)
class Regression:
    """A design, and how it relates to the panel.

    Attributes
    ----------
    design : Design
    panel : xarray.Dataset
    time : TimeAxis
    rows : (N,)
        Each row's position in the flattened (member, time).
    mean, source_mean : (v, p) and (q, p)
        What was subtracted from a variable as a target, and from each source block.
    remarks, causes : list of str
        For the user: what was left out, and why there are not more rows.
    has_gaps : bool
        Whether a series that varies has missing values.
    """

    design: Design
    panel: xr.Dataset
    time: TimeAxis
    rows: np.ndarray
    mean: np.ndarray
    source_mean: np.ndarray
    remarks: list[str]
    causes: list[str]
    has_gaps: bool

    @property
    def names(self) -> list[str]:
        """The variables."""
        return [str(name) for name in self.panel.data_vars]

    def lagged(self, variable: int, lag: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(p, rows): a variable `lag` steps before them, less its mean. NaN where it is missing; 0 if not live."""
        member, step = np.divmod(self.rows[rows], len(self.time))
        before = self.time.predecessors(lag)[step]
        values = self.panel[self.names[variable]].values.reshape(-1, self.panel.sizes["location"])
        series = np.ascontiguousarray(values[member * len(self.time) + before].T, dtype=float)
        series[:, before < 0] = np.nan
        series -= self.mean[variable, :, None]
        series[~self.design.live[variable]] = 0.0
        return series


def source_blocks(panel: xr.Dataset, lags: int, drivers: Sequence[str] | None) -> SourceBlocks:
    """The sources of a VAR(`lags`) of the panel's variables."""
    uniform = uniform_drivers(panel, drivers)
    return SourceBlocks.of(["uniform" if name in uniform else "field" for name in panel.data_vars], lags)


def method_of(settings: FitSettings) -> Method:
    """The solver's method for these settings."""
    # The baseline, the paper's criterion and a given lam each say for themselves which links to keep.
    is_tuned_default = settings.method == "acs" and settings.tuning == "cv" and settings.lam is None
    return Method(
        selection=settings.method,
        start=settings.init,
        refit="ridge" if settings.refit else "none",
        keeps_evidence=is_tuned_default,
    )


def search_space_of(settings: FitSettings) -> SearchSpace:
    """What these settings leave to be tuned."""
    is_lasso = settings.method == "lasso"
    automatic = (False,) if is_lasso else (False, True)
    return SearchSpace(
        criterion=settings.tuning,
        pooling=automatic if settings.pooling == "auto" else (settings.pooling,),
        lam=settings.lam,
        mu=0.0 if is_lasso or settings.lam == 0 else settings.mu,
        c=settings.c,
    )


def build_regression(
    panel: xr.Dataset, graph: SpatialGraph, time: TimeAxis, lags: int, settings: FitSettings
) -> Regression:
    """One row for each member and time step whose `lags` true predecessors are in the data."""
    names, layout = [str(name) for name in panel.data_vars], Layout(graph.indptr, graph.indices)
    blocks = source_blocks(panel, lags, settings.drivers)
    targets = np.flatnonzero([name not in (settings.drivers or ()) for name in names])
    series = series_array(panel).reshape(len(names), layout.locations, -1)
    live, remarks = _live_series(series, panel)
    missing = np.isnan(series) & live[:, :, None]
    level = np.fmax.reduce(series, axis=2)  # of a series that never changes
    series[~live] = 0.0

    # (v, member × time). These values cannot be imputed from other places, so they are never used as sources.
    missing_everywhere = np.asarray((missing | ~live[:, :, None]).all(axis=1)) & missing.any(axis=1)
    source_rows, complete = _source_rows(time, blocks, missing_everywhere)
    wanted = np.resize(_in_months(time, settings.months, panel) & (time.ticks >= lags), len(complete))
    kept = wanted & complete & ~missing_everywhere[targets[live[targets].any(axis=1)]].all(axis=0)
    causes = _gap_causes(names, missing_everywhere, time)
    if (wanted & ~kept).any():
        remarks.append(
            f"{(wanted & ~kept).sum()} of {wanted.sum()} time steps are left out so that no lag jumps a gap: "
            f"{listing(causes)}."
        )
    if settings.months:
        causes.append(f"only months {settings.months} are fitted")
    if kept.sum() < _FEWEST_ROWS:
        raise too_few_steps(int(kept.sum()), lags, _FEWEST_ROWS, causes)

    rows = np.flatnonzero(kept)
    member, step = np.divmod(rows, len(time))
    starts = np.r_[True, (np.diff(member) > 0) | (np.diff(time.ticks[step]) != 1)]
    if settings.months is None and not starts[1:].any() and not missing.any():
        # The usual case needs no copy: each lag is a view of the one array of series.
        mean = series.mean(axis=2)
        series -= mean[..., None]
        source_mean, lagged = mean[blocks.variable], zip(blocks.variable, blocks.lag, strict=True)
        x: Any = [series[variable, :, rows[0] - lag : rows[-1] + 1 - lag] for variable, lag in lagged]
        in_a_row = slice(targets[0], targets[-1] + 1) if np.ptp(targets) < len(targets) else targets
        y = series[in_a_row, :, rows[0] : rows[-1] + 1]
        usable, scattered = np.broadcast_to(True, y.shape[1:]), np.zeros(layout.locations, bool)
        observed = np.broadcast_to(live[targets, :, None], y.shape)
    else:
        x = np.empty((len(blocks), layout.locations, len(rows)))
        for block, (variable, at) in enumerate(zip(blocks.variable, source_rows, strict=True)):
            x[block] = series[variable].take(at[kept], axis=1)
        y = series.take(rows, axis=2)
        if settings.months is None:
            mean = _mean(series)
            source_mean = mean[blocks.variable]
        else:  # a season and the months before it each have a mean of their own
            mean, source_mean, constant = _mean(y), _mean(x), live & ~_varies(y)
            if places := _places(constant, panel):
                remarks.append(
                    f"Constant or missing in months {settings.months}, and so without edges: {places}."
                )
            live, level = live & ~constant, np.where(constant, np.fmax.reduce(y, axis=2), level)
        del series
        y -= mean[..., None]
        x -= source_mean[..., None]
        y = y if len(targets) == len(names) else y[targets]
        observed, usable, scattered = _fill_gaps(layout, x, y, live[blocks.variable], live[targets])
    if missing.any() and (counts := (missing & ~missing_everywhere[:, None]).sum(axis=(1, 2))).any():
        remarks.append(_describe_gaps(names, counts, usable, scattered))

    design = Design(
        layout=layout,
        blocks=blocks,
        targets=targets,
        x=x,
        y=y,
        observed=observed,
        usable=usable,
        live=live,
        allowed=_allowed_links(names, settings)[targets][:, blocks.variable].copy(),
        dissimilarity=graph.dissimilarity,
        since_start=np.arange(len(rows)) - np.flatnonzero(starts)[np.cumsum(starts) - 1],
        removed=_removed_terms(y, time, rows),
    )
    return Regression(
        design,
        panel,
        time,
        rows,
        np.where(live, mean, level),
        source_mean,
        remarks,
        causes,
        bool(missing.any()),
    )


def design_bytes(panel: xr.Dataset, time: TimeAxis, lags: int, settings: FitSettings) -> float:
    """About the most memory that the data and `build_regression` take together."""
    values = [series.values for series in panel.values()]
    gaps = (np.isnan(one).reshape(-1, one.shape[-1]).mean(axis=0) for one in values)
    if any(((share > 0) & (share < 1)).any() for share in gaps):
        copies = 2 + 6 * lags
    elif settings.months or time.absent_steps or panel.sizes.get("member", 1) > 1:
        copies = 2 + lags
    else:
        copies = 1
    return sum(one.nbytes + 8.5 * copies * one.size for one in values)


def _fill_gaps(
    layout: Layout, x: np.ndarray, y: np.ndarray, live_sources: np.ndarray, live_targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Replace the NaN in x and y. Returns where y was observed, and then as `usable_rows`."""
    x[~live_sources] = 0.0
    absent = np.isnan(x)
    usable, scattered = usable_rows(layout, absent)
    observed = ~np.isnan(y) & usable & live_targets[..., None]
    y[~observed] = 0.0
    if absent.any():
        x[absent] = 0.0
        impute_sources(layout, x, absent, live_sources)
    return observed, usable, scattered


def too_few_steps(rows: int, lags: int, needed: int, causes: list[str]) -> InputError:
    """The error for a record that gives only `rows` rows."""
    why = f" ({listing(causes)})" if causes else ""
    return InputError(
        f"Too few time steps: only {rows} have the {lags} before them that a VAR({lags}) needs{why}, and this fit "
        f"takes at least {needed}. Use a longer record, months rather than quarters, or fewer lags."
    )


def _source_rows(
    time: TimeAxis, blocks: SourceBlocks, missing_everywhere: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each (member, time): where each block's value lies (q, member × time), and whether all of them exist."""
    member, step = np.divmod(np.arange(missing_everywhere.shape[1]), len(time))
    before = np.array([time.predecessors(lag) for lag in blocks.lag])[:, step]
    positions = member * len(time) + before
    return positions, ((before >= 0) & ~missing_everywhere[blocks.variable[:, None], positions]).all(axis=0)


def _gap_causes(names: list[str], missing_everywhere: np.ndarray, time: TimeAxis) -> list[str]:
    causes = [
        f"{name} is missing everywhere at {count} steps"
        for name, count in zip(names, missing_everywhere.sum(axis=1), strict=True)
        if count
    ]
    if time.absent_steps:
        causes.append(f"{time.absent_steps} steps are absent from the time axis")
    return causes


def _allowed_links(names: list[str], settings: FitSettings) -> np.ndarray:
    """(v, v), target by source: False for a forbidden link."""
    allowed = np.ones((len(names), len(names)), bool)
    for source, target in settings.forbid or ():
        allowed[names.index(target), names.index(source)] = False
    return allowed


def _removed_terms(y: np.ndarray, time: TimeAxis, rows: np.ndarray) -> np.ndarray:
    """(N, n): the seasonal means and the trend, if they explain so little of y that they must have been removed.

    This is judged from the values, not from the recipe, since many users compute anomalies themselves.
    """
    total = np.einsum("ist,ist->i", y, y)
    removed = [np.empty((len(rows), 0))]
    for terms in time.calendar_terms(rows % len(time)).values():
        explained = ((y @ terms) ** 2).sum(axis=(1, 2))[total > 0] / total[total > 0]
        if len(explained) and explained.mean() < _REMOVED_BELOW * terms.shape[1] / len(rows):
            removed.append(terms)
    return np.hstack(removed)


def _mean(series: np.ndarray) -> np.ndarray:
    present = ~np.isnan(series)
    return series.sum(axis=2, where=present) / np.maximum(present.sum(axis=2), 1)


def _varies(series: np.ndarray) -> np.ndarray:
    """(v, p): the series that vary by more than rounding."""
    high, low = np.fmax.reduce(series, axis=2), np.fmin.reduce(series, axis=2)
    return high - low > 1e-13 * np.maximum(np.abs(high), np.abs(low))


def _places(flagged: np.ndarray, panel: xr.Dataset) -> str:
    return "; ".join(
        f"{name} at location {listing(panel['location'].values[at], most=3)}"
        for name, at in zip(panel.data_vars, flagged, strict=True)
        if at.any()
    )


def _live_series(series: np.ndarray, panel: xr.Dataset) -> tuple[np.ndarray, list[str]]:
    """(v, p): the series that get edges; and what to say about the others."""
    live, empty = _varies(series), np.isnan(series).all(axis=2)
    if not live.any():
        raise InputError(
            f"Every series of {listing(panel.data_vars)} is constant or missing, so there is nothing to fit. "
            "Check the data with climvar inspect."
        )
    remarks = []
    # prepare has already named the constant ones.
    for kind, flagged in (
        ("Wholly missing", empty),
        ("Constant", ~live & ~empty & (recipe_of(panel) is None)),
    ):
        if places := _places(flagged, panel):
            remarks.append(f"{kind}, and so without edges: {places}. Effects count those locations as 0.")
    return live, remarks


def _in_months(time: TimeAxis, months: Sequence[int] | None, panel: xr.Dataset) -> np.ndarray:
    if months is None:
        return np.ones(len(time), bool)
    if time.calendar_months is None:
        raise InputError(
            "months= needs dates along time, and the data has plain numbers. Give it dates, or leave months out."
        )
    recipe = recipe_of(panel)
    covered = np.isin(time.months_spanned if recipe else time.calendar_months[:, None], months)
    if recipe and (covered.any(axis=1) != covered.all(axis=1)).any():
        raise InputError(
            f"months={months} cuts through the {recipe.period}s of the data. Name all the months of each, or "
            "prepare with period='month' (or 'season' for DJF, MAM, JJA and SON)."
        )
    return np.asarray(covered.all(axis=1))


def _describe_gaps(names: list[str], counts: np.ndarray, usable: np.ndarray, scattered: np.ndarray) -> str:
    affected = listing(f"{name} ({count:,})" for name, count in zip(names, counts, strict=True) if count)
    text = f"Missing values: {affected}. None is used as a target."
    if places := (~usable).any(axis=1).sum():
        text += f" For lack of a source, {(~usable).sum():,} steps are left out, over {places:,} of the locations."
    if scattered.any():
        text += (
            f" At {scattered.sum():,} locations too few steps are complete, so there a missing source is taken at "
            "its expectation given the other sources."
        )
    return text
