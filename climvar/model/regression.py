"""From a panel to the regression that the solver sees: centred, lagged, and honest about gaps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, listing
from climvar.core.memory import require_memory
from climvar.model.panel import Clock, read_clock, series_array
from climvar.preprocess import recipe_of
from climvar.solver.design import Design
from climvar.solver.estimator import Method
from climvar.solver.gaps import expect_sources, usable_rows
from climvar.solver.layout import Layout
from climvar.solver.solve import memory_needed
from climvar.space import SpatialGraph

_FEWEST_ROWS = 3
_REMOVED_BELOW = 0.4  # of the share that chance would explain


@dataclass(frozen=True)
class Regression:
    """`rows` (N,) are positions in the flattened (member, time). The means (m, p) and (q, p) were subtracted.

    `remarks` tell the user what was left out, and `causes` why there are not more rows.
    """

    design: Design
    rows: np.ndarray
    target_mean: np.ndarray
    source_mean: np.ndarray
    remarks: list[str]
    causes: list[str]


def build_regression(
    panel: xr.Dataset, graph: SpatialGraph, lags: int, settings: dict[str, Any]
) -> Regression:
    """One row for each member and time step whose `lags` true predecessors are in the data."""
    names, clock = [str(name) for name in panel.data_vars], read_clock(panel)
    layout, m, steps = Layout(graph.indptr, graph.indices), len(names), len(clock.ticks)
    members = panel.sizes.get("member", 1)
    require_memory(
        memory_needed(layout, m, m * lags, members * steps),
        f"A VAR({lags}) of {m} variables on {len(graph.indices):,} edges among {layout.locations:,} locations",
    )
    series = series_array(panel).reshape(m, layout.locations, -1)
    live, remarks = _live_series(series, panel)
    missing = np.isnan(series) & live[:, :, None]
    level = np.fmax.reduce(series, axis=2)  # of a series that never changes
    series[~live] = 0.0

    wanted = np.tile(_in_months(clock, settings["months"], panel) & (clock.ticks >= lags), members)
    before = np.array([clock.predecessors(lag) for lag in range(1, lags + 1)])
    first = np.repeat(np.arange(members) * steps, steps)
    sources, rows = np.tile(before, members) + first, np.arange(members * steps)
    # Nothing nearby can speak for a variable that is missing everywhere, so its steps are no source at all.
    void = np.asarray((missing | ~live[:, :, None]).all(axis=1)) & missing.any(axis=1)
    kept = wanted & np.tile((before >= 0).all(axis=0), members) & ~void[:, sources].any(axis=(0, 1))
    kept &= ~void[live.any(axis=1)].all(axis=0)
    causes = [
        f"{name} is missing everywhere at {count} steps"
        for name, count in zip(names, void.sum(axis=1), strict=True)
        if count
    ]
    if absent_steps := int(clock.ticks[-1]) + 1 - steps:
        causes.append(f"{absent_steps} steps are absent from the time axis")
    if (wanted & ~kept).any():
        remarks.append(
            f"{(wanted & ~kept).sum()} of {wanted.sum()} time steps are left out so that no lag jumps a gap: "
            f"{listing(causes)}."
        )
    if settings["months"]:
        causes.append(f"only months {settings['months']} are fitted")
    if kept.sum() < _FEWEST_ROWS:
        raise too_few_steps(int(kept.sum()), lags, _FEWEST_ROWS, causes)
    rows, sources = rows[kept], sources[:, kept]

    y, x = series.take(rows, axis=2), np.concatenate([series.take(lagged, axis=2) for lagged in sources])
    if settings["months"] is None:
        target_mean = _mean(series)
        source_mean = np.tile(target_mean, (lags, 1))
    else:  # a season and the months before it each have a mean of their own
        target_mean, source_mean = _mean(y), _mean(x)
        idle = live & ~_varies(y)
        if places := _places(idle, panel):
            remarks.append(
                f"Constant or missing in months {settings['months']}, and so without edges: {places}."
            )
        live, level = live & ~idle, np.where(idle, np.fmax.reduce(y, axis=2), level)
    y -= target_mean[:, :, None]
    x -= source_mean[:, :, None]
    x[np.tile(~live, (lags, 1))] = 0.0
    absent = np.isnan(x)
    usable, scattered = usable_rows(layout, absent)
    observed = ~np.isnan(y) & usable & live[:, :, None]
    y[~observed] = 0.0
    if absent.any():
        x[absent] = 0.0
        expect_sources(layout, x, absent, np.tile(live, (lags, 1)))
    if (stray := (missing & ~void[:, None]).sum(axis=(1, 2))).any():
        remarks.append(_describe_gaps(names, stray, usable, scattered))

    allowed = np.ones((m, m), bool)
    for source, target in settings["forbid"] or ():
        allowed[names.index(target), names.index(source)] = False
    design = Design(
        layout,
        x,
        y,
        observed,
        usable,
        live,
        np.tile(allowed, lags),
        graph.dissimilarity,
        _removed_terms(y, clock, rows),
    )
    return Regression(design, rows, np.where(live, target_mean, level), source_mean, remarks, causes)


def method_of(settings: dict[str, Any]) -> Method:
    return Method(settings["method"] == "lasso", settings["init"] == "mean", settings["refit"])


def too_few_steps(rows: int, lags: int, needed: int, causes: list[str]) -> InputError:
    why = f" ({listing(causes)})" if causes else ""
    return InputError(
        f"Too few time steps: only {rows} have the {lags} before them that a VAR({lags}) needs{why}, and this fit "
        f"takes at least {needed}. Use a longer record, months rather than quarters, or fewer lags."
    )


def _removed_terms(y: np.ndarray, clock: Clock, rows: np.ndarray) -> np.ndarray:
    """(N, n): the seasonal means and the trend, if they explain so little of y that they must have been removed.

    The values tell, since many users bring anomalies of their own making.
    """
    total = np.einsum("ist,ist->i", y, y)
    removed = [np.empty((len(rows), 0))]
    for terms in clock.regular_terms(rows % len(clock.ticks)).values():
        explained = ((y @ terms) ** 2).sum(axis=(1, 2))[total > 0] / total[total > 0]
        if len(explained) and explained.mean() < _REMOVED_BELOW * terms.shape[1] / len(rows):
            removed.append(terms)
    return np.hstack(removed)


def _mean(series: np.ndarray) -> np.ndarray:
    present = ~np.isnan(series)
    return series.sum(axis=2, where=present) / np.maximum(present.sum(axis=2), 1)


def _varies(series: np.ndarray) -> np.ndarray:
    """(m, p): the series that vary by more than rounding."""
    high, low = np.fmax.reduce(series, axis=2), np.fmin.reduce(series, axis=2)
    return high - low > 1e-13 * np.maximum(np.abs(high), np.abs(low))


def _places(flagged: np.ndarray, panel: xr.Dataset) -> str:
    return "; ".join(
        f"{name} at location {listing(panel['location'].values[at], most=3)}"
        for name, at in zip(panel.data_vars, flagged, strict=True)
        if at.any()
    )


def _live_series(series: np.ndarray, panel: xr.Dataset) -> tuple[np.ndarray, list[str]]:
    """(m, p): the series that get edges; and what to say about the others."""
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


def _in_months(clock: Clock, months: list[int] | None, panel: xr.Dataset) -> np.ndarray:
    if months is None:
        return np.ones(len(clock.ticks), bool)
    if clock.months is None:
        raise InputError(
            "months= needs dates along time, and the data has plain numbers. Give it dates, or leave months out."
        )
    steps = recipe_of(panel)
    covered = np.isin(
        (clock.months[:, None] - 1 + np.arange(steps.step.months if steps else 1)) % 12 + 1, months
    )
    if steps and (covered.any(axis=1) != covered.all(axis=1)).any():
        raise InputError(
            f"months={months} cuts through the {steps.period}s of the data. Name all three months of each, or "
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
