"""Where things are: climate zones, sampled locations and the spatial graph."""

from climvar.space.graph import SpatialGraph, spatial_graph

__all__ = ["SpatialGraph", "spatial_graph"]
