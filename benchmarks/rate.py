"""The error without pooling as the record grows (A.1's sizes, 20 simulations each); draws docs/images/rate.png."""

import numpy as np
from matplotlib.figure import Figure

import climvar
from benchmarks.common import ROOT, header, row

STEPS = np.array([200, 400, 800, 1600, 3200])
REPLICATIONS = 20


def error(steps: int, seed: int) -> float:
    truth = climvar.simulate(20, 5, steps, seed=seed)
    return climvar.score(climvar.fit(truth.data, truth.graph, pooling=False), truth)["relative_error"]


def main() -> None:
    errors = np.array([np.mean([error(steps, seed) for seed in range(REPLICATIONS)]) for steps in STEPS])
    slope = np.polyfit(np.log(STEPS), np.log(errors), 1)[0]
    header("T", *map(str, STEPS), "slope in log-log")
    row("relative error", *errors, slope)

    figure = Figure(figsize=(4.6, 3.2), layout="constrained")
    ax = figure.subplots()
    ax.loglog(STEPS, errors[-1] * np.sqrt(STEPS[-1] / STEPS), "--", color="0.5", label="1/√T")
    ax.loglog(STEPS, errors, "o-", color="#2166ac", label=f"pooling=False (slope {slope:.2f})")
    ax.set(xlabel="time steps T", ylabel="relative error of B")
    ax.set_xticks(STEPS, map(str, STEPS))
    ax.set_yticks([0.2, 0.3, 0.4, 0.6], ["0.2", "0.3", "0.4", "0.6"])
    ax.minorticks_off()
    ax.legend(frameon=False)
    (ROOT / "docs/images").mkdir(exist_ok=True)
    figure.savefig(ROOT / "docs/images/rate.png", dpi=130)
