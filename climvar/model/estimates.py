"""The solver's arrays with labels on, and the baselines' errors: one Dataset, which a fit file holds at its root."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from climvar.core.time_axis import TimeAxis
from climvar.inference.linktest import Evidence
from climvar.model.fitted import FORECASTS
from climvar.model.regression import Regression
from climvar.solver.solution import Solution
from climvar.solver.tuning.cross_validation import fold_rows
from climvar.space import SpatialGraph

LINK = ("lag", "target", "source")
SERIES = ("variable", "location")


def label_blocks(
    blocks: np.ndarray,
    targets: Sequence[str],
    sources: Sequence[str],
    locations: np.ndarray,
    graph: SpatialGraph,
) -> xr.Dataset:
    """`gamma` and `theta` of blocks (lag, target, source, edge): ‖Θ‖ = 1, and its first nonzero entry positive."""
    first = np.take_along_axis(blocks, (blocks != 0).argmax(axis=-1)[..., None], axis=-1)[..., 0]
    gamma = np.sign(first) * np.linalg.norm(blocks, axis=-1)
    theta = blocks / np.where(gamma != 0, gamma, 1.0)[..., None] + 0.0  # adding 0 turns -0 into 0
    coords: dict = {"lag": np.arange(1, len(blocks) + 1), "target": list(targets), "source": list(sources)}
    for end, positions in (("target", graph.targets), ("source", graph.indices)):
        for name, values in (("location", locations), ("lat", graph.lat), ("lon", graph.lon)):
            coords[f"{end}_{name}"] = ("edge", values[positions])
    variables = {
        "gamma": (LINK, gamma, {"long_name": "strength of the link from source to target"}),
        "theta": ((*LINK, "edge"), theta, {"long_name": "spatial pattern of the link, of unit norm"}),
    }
    return xr.Dataset(variables, coords)


def label_estimates(
    panel: xr.Dataset,
    graph: SpatialGraph,
    time: TimeAxis,
    regression: Regression,
    solution: Solution,
    evidence: Evidence,
) -> xr.Dataset:
    """Every array that a fit keeps; docs/fit-file.md lists them."""
    design, locations = regression.design, panel["location"].values
    names, by_link = [str(name) for name in panel.data_vars], design.blocks.by_link
    targets = [names[target] for target in design.targets]
    estimates = label_blocks(by_link(solution.coefficients), targets, names, locations, graph)
    estimates = estimates.assign_coords(variable=names, location=locations)
    estimates["p_value"] = LINK, by_link(evidence.p_values)
    estimates["q_value"] = LINK, by_link(evidence.q_values)
    estimates["objective"] = "round", solution.objective
    estimates["mean"] = SERIES, regression.mean
    estimates["source_mean"] = ("lag", *SERIES), design.blocks.by_lag(regression.source_mean)

    errors = solution.held_out
    if errors is None:
        errors = design.residuals(slice(None), design.layout.to_slots(solution.coefficients), slice(0, None))
        errors[~design.observed] = np.nan
    else:
        for name, values in _held_out_errors(time, regression, errors).items():
            estimates[f"error_{name}"] = SERIES, values
    estimates["residual"] = (*SERIES, "row"), errors
    return estimates.assign_coords(row=regression.rows)


def _held_out_errors(time: TimeAxis, regression: Regression, held_out: np.ndarray) -> dict[str, np.ndarray]:
    """Mean squared one-step errors (m, p) of the model and two baselines, on the same values; NaN if none.

    Each series' AR(1) is fitted on the same folds as the model. Climatology is its mean for the calendar month,
    taken like the centring from the whole record.
    """
    design, months = regression.design, time.calendar_months
    phases = np.zeros(design.rows, int) if months is None else months[regression.rows % len(months)]
    in_phase = (phases[:, None] == np.unique(phases)).astype(float)
    if in_phase.sum(axis=0).min() < 3:  # too few years to know a seasonal cycle
        in_phase = np.ones((design.rows, 1))
    errors = {name: np.empty(design.y.shape[:2]) for name in FORECASTS}
    for i, (y, observed) in enumerate(zip(design.y, design.observed, strict=True)):
        x = design.x[design.blocks.position(design.targets[i], lag=1)] * observed
        products, squares, ar1 = x * y, x * x, y.copy()
        for held in fold_rows(design.rows):
            product, square = (
                values.sum(axis=1) - values[:, held].sum(axis=1) for values in (products, squares)
            )
            ar1[:, held] -= (product / np.where(square > 0, square, np.inf))[:, None] * x[:, held]
        cycle = (y @ in_phase / np.maximum(observed @ in_phase, 1)) @ in_phase.T
        count = np.where(observed.any(axis=1), observed.sum(axis=1), np.nan)
        for name, error in zip(FORECASTS, (held_out[i], ar1, y - cycle), strict=True):
            errors[name][i] = np.sum(error**2, axis=1, where=observed) / count
    return errors
