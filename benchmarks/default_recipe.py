"""The default recipe, quarterly means and differences: its forecast intervals, its skill and its false links."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

import climvar
from benchmarks.common import header, row
from benchmarks.records import nearest, record, window
from benchmarks.worlds import autoregressive

LEADS = (1, 4, 12)
PLACES, COVERAGE_RUNS, LINK_RUNS = 25, 20, 100
_YEARS_AHEAD = max(LEADS) // 4
WORLDS = {
    "white noise": ((0.0, 0.0), 0.0),
    "AR(1), memory 0.5 and 0.9": ((0.5, 0.9), 0.0),
    "memory 0.8 and 0.2, correlated 0.6": ((0.8, 0.2), 0.6),
    "random walk": ((1.0, 1.0), 0.0),
}
RECIPES: dict[str, dict[str, Any]] = {
    "default": {},
    "quarterly means alone": {"difference": False},
    "differences alone": {"period": "month"},
    "neither": {"period": "month", "difference": False},
}


def world(name: str, years: int, seed: int) -> xr.Dataset:
    return autoregressive(np.random.default_rng(seed), 12 * years, PLACES, *WORLDS[name])


def score(data: xr.Dataset) -> list[float]:
    """Fit all but the last years and forecast those: the coverage at each lead, and the error over climatology's."""
    panel = climvar.prepare(data.isel(time=slice(-12 * _YEARS_AHEAD)))
    fit = climvar.fit(panel, nearest(panel))
    forecast = fit.forecast(max(LEADS)).isel(time=[lead - 1 for lead in LEADS])
    truth = climvar.prepare(data, deseasonalize=False, difference=False, normalize=False)
    inside = [
        ((forecast[f"{name}_lower"] <= values) & (values <= forecast[f"{name}_upper"])).where(
            values.notnull()
        )
        for name, values in truth.sel(time=forecast["time"]).items()
    ]
    assert fit.skill is not None
    return [
        *np.nanmean(inside, axis=(0, 2)),
        float(fit.skill["model"].sum() / fit.skill["climatology"].sum()),
    ]


def report(name: str, years: int, records: Iterable[xr.Dataset]) -> None:
    *covered, skill = np.mean([score(data) for data in records], axis=0)
    row(name, years, *(f"{share:.1%}" for share in covered), f"{skill:.2f}")


def division_windows(years: int) -> Iterable[xr.Dataset]:
    """Every seventh division, in windows that begin in each quarter of the year in turn."""
    data = record("divisions").isel(location=slice(None, None, 7))
    span = years + _YEARS_AHEAD
    for run, first in enumerate(np.linspace(1896, 2015 - span, 2 * COVERAGE_RUNS).astype(int)):
        yield window(data, first, span + 1).isel(time=slice(3 * (run % 4), 3 * (run % 4) + 12 * span))


def link_shares(recipe: dict[str, Any], years: int) -> list[str]:
    """The shares of runs with any link at q ≤ 0.05, and with one that has no caution."""
    runs = []
    for seed in range(LINK_RUNS):
        panel = climvar.prepare(world("memory 0.8 and 0.2, correlated 0.6", years, seed), **recipe)
        passed = climvar.find_links(panel, nearest(panel)).query("q_value <= 0.05")
        runs.append([len(passed) > 0, (passed["caution"] == "").any()])
    return [f"{share:.0%}" for share in np.mean(runs, axis=0)]


def main() -> None:
    header("data", "years", *(f"covered at {lead}" for lead in LEADS), "error over climatology's")
    for years in (100, 30, 6):
        for name in WORLDS:
            report(name, years, (world(name, years + _YEARS_AHEAD, seed) for seed in range(COVERAGE_RUNS)))
    for years in (30, 6):
        report("US divisions", years, division_windows(years))
    print()
    header("recipe", "years", "runs with a link", "runs with a link and no caution")
    for name, years in [("default", 50), *((name, 100) for name in RECIPES)]:
        row(name, years, *link_shares(RECIPES[name], years))
