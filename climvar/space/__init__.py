"""Climate zones, the sampling of locations, and the spatial graph."""

from climvar.space.graph import SpatialGraph
from climvar.space.koppen import koppen_zones
from climvar.space.neighbourhoods import spatial_graph
from climvar.space.sampling import sample_locations

__all__ = ["SpatialGraph", "koppen_zones", "sample_locations", "spatial_graph"]
