"""The default fit with 5% of the values missing at random; means of 20 simulations."""

import numpy as np

import climvar
from benchmarks.common import header, row

REPLICATIONS = 20


def scores(variables: int, seed: int) -> list[float]:
    truth, rng = climvar.simulate(20, variables, 500, seed=seed), np.random.default_rng([seed, 1])
    gappy = truth.data.map(lambda series: series.where(rng.random(series.shape) >= 0.05))
    both = [climvar.score(climvar.fit(data, truth.graph), truth) for data in (truth.data, gappy)]
    return [one[key] for key in ("network_f1", "relative_error") for one in both]


def main() -> None:
    header("setting", "network F1, complete", "with gaps", "relative error, complete", "with gaps")
    for name, variables in (("A.1", 5), ("A.4", 20)):
        row(name, *np.mean([scores(variables, seed) for seed in range(REPLICATIONS)], axis=0))
