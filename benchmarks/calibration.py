"""The link test on link-free copies of real data, and on such copies with links planted in them."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

import climvar
from benchmarks.common import MONTHLY, demo_sites, header, north_america, row

RECIPES = {"default": {}, "published": {"deseasonalize": False}, "monthly": MONTHLY}
COPIES = 200
PLANTED, STRENGTH = 3, 0.2
GASES = ("CO2", "CH4", "CO", "H2")  # slow, and nearly the same everywhere


def cross_links(panel: xr.Dataset) -> pd.DataFrame:
    # p-values do not depend on the penalties, so skip their search.
    return climvar.fit(panel, lam=1e9, mu=0, pooling=False, refit=False).links().query("source != target")


def plant(panel: xr.Dataset, seed: int, remembered: bool) -> tuple[xr.Dataset, set[tuple[str, str]]]:
    """Add STRENGTH × a source's last value to a target at every place, for random pairs that share no variable.

    If `remembered`, the push fades as the target's own anomalies do, so that STRENGTH is the VAR's coefficient.
    """
    names = np.random.default_rng(seed).permutation(list(panel))[: 2 * PLANTED].tolist()
    pairs, driven = set(zip(names[::2], names[1::2], strict=True)), {}
    for source, target in pairs:
        y = panel[target].values
        memory = (y[1:] * y[:-1]).sum() / (y[:-1] ** 2).sum() if remembered else 0.0
        driven[target] = panel[target] + signal.lfilter(
            [0, STRENGTH], [1, -memory], panel[source].values, axis=0
        )
    return panel.assign(driven), pairs


def main() -> None:
    sources = {"North America": north_america(25), "demo": demo_sites()}
    header("data", "recipe", "p-values below 0.05", "copies with any q ≤ 0.05")
    for name, sites in sources.items():
        copies = [climvar.link_free_copy(sites, seed=seed) for seed in range(COPIES)]
        for recipe, steps in RECIPES.items():
            tables = [cross_links(climvar.prepare(copy, **steps)) for copy in copies]
            below = np.mean([(table["p_value"].dropna() < 0.05).mean() for table in tables])
            row(
                name,
                recipe,
                f"{below:.1%}",
                f"{np.mean([(table['q_value'] <= 0.05).any() for table in tables]):.1%}",
            )

    print()
    header("data", "planted", "found", "found where the source is no trace gas", "false discoveries")
    for name, sites in sources.items():
        panels = [
            climvar.prepare(climvar.link_free_copy(sites, seed=seed), **MONTHLY) for seed in range(COPIES)
        ]
        for how, remembered in (("as a VAR coefficient", True), ("added to the series", False)):
            found, false = [], []
            for seed, panel in enumerate(panels):
                planted, pairs = plant(panel, seed, remembered)
                passed = cross_links(planted).query("q_value <= 0.05")
                named = set(zip(passed["source"], passed["target"], strict=True))
                found += [(pair in named, pair[0] in GASES) for pair in pairs]
                false.append(len(named - pairs) / max(len(named), 1))
            hit, gas = np.transpose(found)
            row(name, how, f"{hit.mean():.1%}", f"{hit[~gas].mean():.1%}", f"{np.mean(false):.1%}")
