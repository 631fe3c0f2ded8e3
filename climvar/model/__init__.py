"""`fit` and `Fit`: labels on and off, storage, forecasts and uncertainty; the simulator and its scores."""

from climvar.model.fitting import fit
from climvar.model.link_free import link_free_copy
from climvar.model.result import Fit, load
from climvar.model.scores import score
from climvar.model.simulation import simulate

__all__ = ["Fit", "fit", "link_free_copy", "load", "score", "simulate"]
