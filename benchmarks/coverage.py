"""How often 90% intervals hold the truth: forecasts 1 and 6 steps ahead, and the effect of true links."""

import numpy as np

import climvar
from benchmarks.common import header, row

CASES = {
    "A.1": ({}, {}),
    "A.1, pooling=False": ({}, {"pooling": False}),
    "A.1, VAR(2)": ({"lags": 2}, {"lags": 2}),
    "A.1, mixed signs": ({"mixed_signs": True}, {}),
    "A.1, noise correlated 0.5": ({"noise_correlation": 0.5}, {}),
    "A.4": ({"variables": 20}, {}),
}
REPLICATIONS, STEPS, AHEAD, ORIGINS = 20, 500, 6, 5


def coverage(simulation: dict, fitting: dict, seed: int) -> list[float]:
    truth = climvar.simulate(steps=STEPS + AHEAD * ORIGINS, seed=seed, **simulation)
    fit = climvar.fit(truth.data.isel(time=slice(STEPS)), truth.graph, **fitting)
    inside = []
    for end in range(STEPS, STEPS + AHEAD * ORIGINS, AHEAD):
        forecast = fit.forecast(AHEAD, data=truth.data.isel(time=slice(end)))
        for name, series in truth.data.isel(time=slice(end, end + AHEAD)).items():
            inside.append(
                (forecast[f"{name}_lower"].values <= series.values)
                & (series.values <= forecast[f"{name}_upper"].values)
            )
    by_step = np.mean(inside, axis=(0, 2))
    interval, effect = fit.bootstrap(100, seed=seed), (truth.gamma * truth.theta.sum("edge")).values / 20
    held = (interval["effect_low"].values <= effect) & (effect <= interval["effect_high"].values)
    return [by_step[0], by_step[-1], held[truth.gamma.values != 0].mean()]


def main() -> None:
    header("simulation", "forecast, 1 step", f"forecast, {AHEAD} steps", "effect")
    for name, (simulation, fitting) in CASES.items():
        shares = np.mean([coverage(simulation, fitting, seed) for seed in range(REPLICATIONS)], axis=0)
        row(name, *(f"{share:.1%}" for share in shares))
