"""Figures of fits. None is shown or saved: that is up to the caller."""

from climvar.plot.edges import edge_map
from climvar.plot.evidence import intervals, skill, tuning
from climvar.plot.futures import forecast, impulse_maps
from climvar.plot.matrices import heatmap, heatmaps
from climvar.plot.places import graph, locations
from climvar.plot.rings import network, networks

__all__ = [
    "edge_map",
    "forecast",
    "graph",
    "heatmap",
    "heatmaps",
    "impulse_maps",
    "intervals",
    "locations",
    "network",
    "networks",
    "skill",
    "tuning",
]
