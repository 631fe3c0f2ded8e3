"""Where the default's accuracy on the paper's setting A.1 comes from: the same fit with no penalised search."""

import numpy as np

import climvar
from benchmarks.common import header, row

REPLICATIONS = 50
FITS = {"default": {}, "pooling and the link test alone": {"lam": 1e9, "mu": 0, "pooling": True}}


def main() -> None:
    header("fit", "F1", "relative error")
    truths = [climvar.simulate(20, 5, 500, seed=seed) for seed in range(REPLICATIONS)]
    for name, options in FITS.items():
        scores = [climvar.score(climvar.fit(one.data, one.graph, **options), one) for one in truths]
        row(name, *(float(np.mean([one[key] for one in scores])) for key in ("f1", "relative_error")))
