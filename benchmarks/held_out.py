"""One-step error over that of climatology on the North America table: learnt on 120 months, tested on the last 36."""

import numpy as np

import climvar
from benchmarks.common import header, north_america, row
from climvar.preprocess import prepare_like


def errors(count: int | None, seed: int, detrend: bool) -> list[float]:
    sites = north_america(count, seed)
    training = climvar.prepare(sites.isel(time=slice(120)), period="month", detrend=detrend, difference=False)
    x = np.hstack([series.values for series in prepare_like(sites, training).values()])
    slopes = (x[1:120] * x[:119]).sum(axis=0) / np.maximum((x[:119] ** 2).sum(axis=0), 1e-12)
    fits = [climvar.fit(training), climvar.fit(training, method="lasso")]
    predictions = [x[119:-1] @ fit.transition().T for fit in fits] + [slopes * x[119:-1]]
    return [((x[120:] - predicted) ** 2).sum() / (x[120:] ** 2).sum() for predicted in predictions]


def main() -> None:
    header("sites", "anomalies", "draws of sites", "default", "lasso", "AR(1)", "default best in")
    for count, draws in ((25, 10), (None, 1)):
        for detrend in (True, False):
            found = np.array([errors(count, seed, detrend) for seed in range(draws)])
            kind = "detrended" if detrend else "with their trend"
            row(count or 125, kind, draws, *found.mean(axis=0), (found.argmin(axis=1) == 0).sum())
