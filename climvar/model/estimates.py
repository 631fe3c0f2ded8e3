"""The solver's arrays with labels on, and the baselines' errors: one Dataset, which a fit file holds at its root."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from climvar.model.evidence.link_evidence import LINK, Evidence, label_local_effects
from climvar.model.regression import Regression
from climvar.model.skill import held_out_errors
from climvar.solver.solution import Solution
from climvar.space import SpatialGraph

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
    gamma = np.sign(first) * np.sqrt(np.vecdot(blocks, blocks))
    theta = blocks / np.where(gamma != 0, gamma, 1.0)[..., None]
    theta += 0.0  # adding 0 turns -0 into 0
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
    graph: SpatialGraph,
    regression: Regression,
    solution: Solution,
    evidence: Evidence,
) -> xr.Dataset:
    """Every array that a fit keeps; docs/fit-file.md lists them."""
    design, locations = regression.design, regression.panel["location"].values
    names, by_link = regression.names, design.blocks.by_link
    targets = [names[target] for target in design.targets]
    estimates = label_blocks(by_link(solution.coefficients), targets, names, locations, graph)
    estimates = estimates.assign_coords(variable=names, location=locations)
    estimates["p_value"] = LINK, by_link(evidence.p_values[0])
    estimates["q_value"] = LINK, by_link(evidence.q_values[0])
    estimates = estimates.assign(label_local_effects(regression, evidence))
    estimates["objective"] = "round", solution.objective
    estimates["mean"] = SERIES, regression.mean
    estimates["source_mean"] = ("lag", *SERIES), design.blocks.by_lag(regression.source_mean)

    def by_variable(values: np.ndarray) -> np.ndarray:
        """From targets to all variables, with NaN for the drivers."""
        if len(targets) == len(names):
            return values
        table = np.full((len(names), *values.shape[1:]), np.nan, values.dtype)
        table[design.targets] = values
        return table

    errors = solution.held_out
    if errors is None:
        errors = design.dense().residuals(
            slice(None), design.layout.to_slots(solution.coefficients), slice(0, None)
        )
        errors[~design.observed] = np.nan
    else:
        for name, values in held_out_errors(regression, errors).items():
            estimates[f"error_{name}"] = SERIES, by_variable(values)
    estimates["residual"] = (*SERIES, "row"), by_variable(errors)
    return estimates.assign_coords(row=regression.rows)
