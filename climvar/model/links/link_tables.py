"""A fit's links and edges as pandas, geopandas and networkx objects."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from climvar.core.geodesy import edge_geometries
from climvar.model.fitted import FittedModel

if TYPE_CHECKING:
    import geopandas
    import networkx


def links(model: FittedModel, uncertainty: xr.Dataset | None = None) -> pd.DataFrame:
    """A row for every (lag, source, target). See `Fit.links`."""
    estimates = model.estimates
    columns = {"gamma": estimates["gamma"].values, "effect": model.effects}
    columns |= {name: estimates[name].values for name in ("p_value", "q_value")}
    if uncertainty is not None:
        columns |= {name: uncertainty[name].values for name in ("frequency", "effect_low", "effect_high")}
    return link_table(model.variables, model.targets, columns | {"caution": model.cautions})


def link_table(
    sources: Sequence[str], targets: Sequence[str], columns: dict[str, np.ndarray]
) -> pd.DataFrame:
    """Arrays (lag, target, source) as columns, in order of lag, source and target."""
    lags = len(columns["q_value"])
    lag, source, target = np.indices((lags, len(sources), len(targets))).reshape(3, -1)
    labels = {"lag": lag + 1, "source": np.array(sources)[source], "target": np.array(targets)[target]}
    return pd.DataFrame(labels | {name: values[lag, target, source] for name, values in columns.items()})


def edges(
    model: FittedModel, uncertainty: xr.Dataset | None, source: str, target: str, lag: int
) -> "geopandas.GeoDataFrame":
    """A row for each nonzero edge of one link. See `Fit.edges`."""
    import geopandas

    estimates, link = model.estimates, model.link_position(source, target, lag)
    coefficients = estimates["gamma"].values[link] * estimates["theta"].values[link]
    used = np.flatnonzero(coefficients)
    ends = ("source_location", "target_location", "source_lat", "source_lon", "target_lat", "target_lon")
    table = pd.DataFrame({name: estimates[name].values[used] for name in ends})
    table["distance_km"], table["coefficient"] = model.graph.distance_km[used], coefficients[used]
    if uncertainty is not None:
        table["frequency"] = uncertainty["edge_frequency"].values[link][used]
    geometry = edge_geometries(table[list(ends[2:])].to_numpy(), table["distance_km"].to_numpy())
    return geopandas.GeoDataFrame(table, geometry=geometry, crs="EPSG:4326")


def network(model: FittedModel, uncertainty: xr.Dataset | None, lag: int) -> "networkx.DiGraph":
    """The selected links at one lag. See `Fit.to_networkx`."""
    import networkx

    model.require_lag(lag)
    table = links(model, uncertainty)
    graph = networkx.DiGraph(lag=int(lag))
    graph.add_nodes_from(model.variables)
    networkx.set_node_attributes(graph, dict.fromkeys(model.drivers, True), "driver")
    for link in table[(table["lag"] == lag) & (table["gamma"] != 0)].to_dict("records"):
        graph.add_edge(link.pop("source"), link.pop("target"), **link)
    return graph
