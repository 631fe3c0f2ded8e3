"""How much of a simulation's truth a fit recovered."""

import numpy as np
from scipy import sparse

from climvar.core.errors import InputError
from climvar.model.result import Fit
from climvar.simulation.simulator import Simulation


def score(fit: Fit, truth: Simulation) -> dict[str, float]:
    """The paper's six scores over all entries of B, and the F1 of the variable network.

    The keys are `sensitivity`, `specificity`, `accuracy`, `f1` and `mcc` (Matthews correlation), for telling zero
    from nonzero; `relative_error`, ‖B̂ - B‖ / ‖B‖; and `network_f1`. A ratio of nothing to nothing counts as 0.

    >>> from climvar import fit, simulate
    >>> truth = simulate(locations=20, variables=3, steps=300, seed=1)
    >>> score(fit(truth.data, truth.graph), truth)["f1"]
    1.0
    """
    if fit.variables != tuple(truth.data.data_vars) or not np.array_equal(fit.graph.lat, truth.graph.lat):
        raise InputError(
            "The fit has other variables or locations than the simulation. Fit its data as it is."
        )
    lags, m = max(fit.lags, truth.gamma.sizes["lag"]), len(fit.variables)
    found, true = (_side_by_side(model, lags) for model in (fit, truth))
    hits = int(((found != 0) * (true != 0)).sum())
    false_alarms, misses = int(found.nnz) - hits, int(true.nnz) - hits
    rejections = found.shape[0] * found.shape[1] - hits - false_alarms - misses
    margins = (hits + false_alarms) * (hits + misses) * (rejections + false_alarms) * (rejections + misses)
    links = [
        np.pad(model.gamma.values != 0, ((0, lags - model.gamma.sizes["lag"]), (0, 0), (0, 0)))
        for model in (fit, truth)
    ]
    return {
        "sensitivity": _ratio(hits, hits + misses),
        "specificity": _ratio(rejections, rejections + false_alarms),
        "accuracy": _ratio(hits + rejections, lags * (m * len(fit.graph.lat)) ** 2),
        "f1": _ratio(2 * hits, 2 * hits + false_alarms + misses),
        "mcc": _ratio(hits * rejections - false_alarms * misses, float(margins) ** 0.5),
        "relative_error": _ratio(sparse.linalg.norm(found - true), sparse.linalg.norm(true)),
        "network_f1": _ratio(2 * (links[0] & links[1]).sum(), links[0].sum() + links[1].sum()),
    }


def _side_by_side(model: Fit | Simulation, lags: int) -> sparse.csr_array:
    matrices = [model.transition(lag) for lag in model.gamma["lag"].values]
    return sparse.hstack(
        matrices + [sparse.csr_array(matrices[0].shape)] * (lags - len(matrices)), format="csr"
    )


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0
