"""A fit's links and edges as pandas, geopandas and networkx objects."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from climvar.core.geodesy import great_circle, wrap_longitude
from climvar.model.fitted import FittedModel

if TYPE_CHECKING:
    import geopandas
    import networkx

_DEGREE_KM = 111.0  # just under one degree of arc
# Every link of a fit has the same edges, so their arcs are cached.
_arc = lru_cache(maxsize=20_000)(great_circle)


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
    geometry = _geometries(table[list(ends[2:])].to_numpy(), table["distance_km"].to_numpy())
    return geopandas.GeoDataFrame(table, geometry=geometry, crs="EPSG:4326")


def _geometries(angles: np.ndarray, distance_km: np.ndarray) -> np.ndarray:
    """An arc for each row of `angles`, which holds both ends' lat and lon; a point where they coincide."""
    lat, lon = angles[:, ::2], wrap_longitude(angles[:, 1::2])
    # An arc under a degree is just its ends, unless it meets 180°. A fine grid has millions of those.
    geometries = np.asarray(shapely.linestrings(np.stack([lon, lat], axis=2)))
    apart = distance_km > 0
    geometries[~apart] = shapely.points(lon[~apart, 0], lat[~apart, 0])
    near_date_line = (np.abs(lon).max(axis=1) > 179) | (np.ptp(lon, axis=1) > 180)
    for row in np.flatnonzero((distance_km > _DEGREE_KM) | (apart & near_date_line)):
        geometries[row] = _arc(*angles[row])
    return geometries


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
