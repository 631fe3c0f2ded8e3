"""A fit's links and edges as pandas, geopandas and networkx objects."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from climvar.core.geodesy import great_circle, wrap_longitude
from climvar.core.validation import require_variable
from climvar.space import SpatialGraph

if TYPE_CHECKING:
    import geopandas
    import networkx

# Every link of a fit runs along the same edges.
_arc = lru_cache(maxsize=20_000)(great_circle)


def effects(estimates: xr.Dataset) -> np.ndarray:
    """(lag, target, source): each block's mean row sum."""
    return (
        estimates["gamma"].values * estimates["theta"].values.sum(axis=-1) / estimates.sizes["location"] + 0.0
    )


def links(estimates: xr.Dataset, uncertainty: xr.Dataset | None) -> pd.DataFrame:
    names = estimates["source"].values
    lag, source, target = np.indices(estimates["gamma"].shape).reshape(3, -1)
    columns = {"gamma": estimates["gamma"].values, "effect": effects(estimates)}
    columns |= {name: estimates[name].values for name in ("p_value", "q_value")}
    if uncertainty is not None:
        columns |= {name: uncertainty[name].values for name in ("frequency", "effect_low", "effect_high")}
    labels = {"lag": lag + 1, "source": names[source], "target": names[target]}
    return pd.DataFrame(labels | {name: values[lag, target, source] for name, values in columns.items()})


def edges(
    estimates: xr.Dataset,
    uncertainty: xr.Dataset | None,
    graph: SpatialGraph,
    source: str,
    target: str,
    lag: int,
) -> "geopandas.GeoDataFrame":
    import geopandas
    import shapely

    names = estimates["source"].values.tolist()
    link = (int(lag) - 1, require_variable(target, names), require_variable(source, names))
    coefficients = estimates["gamma"].values[link] * estimates["theta"].values[link]
    used = np.flatnonzero(coefficients)
    ends = ("source_location", "target_location", "source_lat", "source_lon", "target_lat", "target_lon")
    table = pd.DataFrame({name: estimates[name].values[used] for name in ends})
    table["distance_km"], table["coefficient"] = graph.distance_km[used], coefficients[used]
    if uncertainty is not None:
        table["frequency"] = uncertainty["edge_frequency"].values[link][used]
    geometry = [
        _arc(*angles) if distance > 0 else shapely.Point(wrap_longitude(angles[1]), angles[0])
        for *angles, distance in table[[*ends[2:], "distance_km"]].to_numpy()
    ]
    return geopandas.GeoDataFrame(table, geometry=geometry, crs="EPSG:4326")


def network(table: pd.DataFrame, variables: Sequence[str], lag: int) -> "networkx.DiGraph":
    import networkx

    graph = networkx.DiGraph(lag=int(lag))
    graph.add_nodes_from(variables)
    for link in table[(table["lag"] == lag) & (table["gamma"] != 0)].to_dict("records"):
        graph.add_edge(link.pop("source"), link.pop("target"), **link)
    return graph
