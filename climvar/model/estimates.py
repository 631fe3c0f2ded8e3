"""The solver's arrays with labels on: one Dataset, which is also what a fit file holds."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from climvar.model.regression import Regression
from climvar.model.skill import held_out_errors
from climvar.solver.predict import residuals
from climvar.solver.solve import Solution
from climvar.space import SpatialGraph

LINK = ("lag", "target", "source")
SERIES = ("variable", "location")


def by_lag(blocks: np.ndarray) -> np.ndarray:
    """The solver's (target, lag × source, ...) as (lag, target, source, ...)."""
    m = len(blocks)
    return blocks.reshape(m, -1, m, *blocks.shape[2:]).swapaxes(0, 1)


def label_blocks(
    blocks: np.ndarray, names: Sequence[str], locations: np.ndarray, graph: SpatialGraph
) -> xr.Dataset:
    """`gamma` and `theta` of blocks (lag, target, source, edge): ‖Θ‖ = 1, and its first nonzero entry positive."""
    first = np.take_along_axis(blocks, (blocks != 0).argmax(axis=-1)[..., None], axis=-1)[..., 0]
    gamma = np.sign(first) * np.linalg.norm(blocks, axis=-1)
    theta = blocks / np.where(gamma != 0, gamma, 1.0)[..., None] + 0.0  # adding 0 turns -0 into 0
    coords: dict = {"lag": np.arange(1, len(blocks) + 1), "target": list(names), "source": list(names)}
    for end, positions in (("target", graph.targets), ("source", graph.indices)):
        for name, values in (("location", locations), ("lat", graph.lat), ("lon", graph.lon)):
            coords[f"{end}_{name}"] = ("edge", values[positions])
    variables = {
        "gamma": (LINK, gamma, {"long_name": "strength of the link from source to target"}),
        "theta": ((*LINK, "edge"), theta, {"long_name": "spatial pattern of the link, of unit norm"}),
    }
    return xr.Dataset(variables, coords)


def label_estimates(
    panel: xr.Dataset, graph: SpatialGraph, regression: Regression, solution: Solution
) -> xr.Dataset:
    """Everything numerical that a Fit knows."""
    design, names, locations = (
        regression.design,
        [str(name) for name in panel.data_vars],
        panel["location"].values,
    )
    estimates = label_blocks(by_lag(solution.coefficients), names, locations, graph)
    estimates = estimates.assign_coords(variable=names, location=locations)
    estimates["p_value"] = LINK, by_lag(solution.evidence.p_values)
    estimates["q_value"] = LINK, by_lag(solution.evidence.q_values)
    estimates["objective"] = "round", solution.objective
    estimates["mean"] = SERIES, regression.target_mean
    estimates["source_mean"] = ("lag", *SERIES), regression.source_mean.reshape(-1, *design.live.shape)

    errors = solution.held_out
    if errors is None:
        errors = residuals(design, slice(None), design.layout.to_slots(solution.coefficients), slice(0, None))
        errors[~design.observed] = np.nan
    else:
        for name, values in held_out_errors(panel, regression, errors).items():
            estimates[f"error_{name}"] = SERIES, values
    estimates["residual"] = (*SERIES, "row"), errors
    return estimates.assign_coords(row=regression.rows)
