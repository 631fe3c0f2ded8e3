"""Where pooling is the wrong model, does the default step aside? Means of 20 simulations, 20 locations, 500 steps."""

import numpy as np

import climvar
from benchmarks.common import header, row

CASES = {
    "mixed signs": {"mixed_signs": True},
    "a quarter of the edges": {"density": 0.25},
    "noise correlated 0.5": {"noise_correlation": 0.5},
    "all three": {"mixed_signs": True, "density": 0.25, "noise_correlation": 0.5},
}
REPLICATIONS = 20


def main() -> None:
    header(
        "case", "variables", "error, default", "pooled", "unpooled", "default over the better", "network F1"
    )
    for name, options in CASES.items():
        for variables in (5, 20):
            results = []
            for seed in range(REPLICATIONS):
                truth = climvar.simulate(20, variables, 500, seed=seed, **options)
                default = climvar.fit(truth.data, truth.graph)
                # The default is, bit for bit, the fit with the pooling that it chose.
                fits = {
                    default.pooled: default,
                    not default.pooled: climvar.fit(truth.data, truth.graph, pooling=not default.pooled),
                }
                errors = [
                    climvar.score(fit, truth)["relative_error"] for fit in (default, fits[True], fits[False])
                ]
                results.append([*errors, climvar.score(default, truth)["network_f1"]])
            default_error, pooled, unpooled, f1 = np.mean(results, axis=0)
            row(
                name,
                variables,
                default_error,
                pooled,
                unpooled,
                f"{default_error / min(pooled, unpooled) - 1:+.1%}",
                f1,
            )
