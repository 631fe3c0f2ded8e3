"""The contents of a fit, as one frozen record. `Fit` is its public face; the modules that do the work take this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from climvar.core.errors import InputError
from climvar.core.time_axis import TimeAxis
from climvar.model.panel import uniform_variables
from climvar.model.settings import FitSettings
from climvar.solver import stability
from climvar.solver.estimator import Penalties
from climvar.space import SpatialGraph

FORECASTS = ("model", "ar1", "climatology")  # whose held-out errors a fit keeps


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedModel:
    """Everything that fitting produced.

    Attributes
    ----------
    data : xarray.Dataset
        What was fitted, ([member,] time, location).
    graph : SpatialGraph
    time : TimeAxis
        Of `data`.
    estimates : xarray.Dataset
        The labelled arrays; the root group of the fit file (docs/fit-file.md).
    tuning_curve : pandas.DataFrame
    settings : FitSettings
        As given, but for `threads`.
    penalties : Penalties
        As given or chosen.
    converged : bool
    spectral_radius : float
    left_out, notes : tuple of str
        What gaps and constant series cost, and all the warnings that the fit gave.
    """

    data: xr.Dataset
    graph: SpatialGraph
    time: TimeAxis
    estimates: xr.Dataset
    tuning_curve: pd.DataFrame
    settings: FitSettings
    penalties: Penalties
    converged: bool
    spectral_radius: float
    left_out: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(str(name) for name in self.data.data_vars)

    @property
    def lags(self) -> int:
        return self.estimates.sizes["lag"]

    @property
    def penalty_values(self) -> dict[str, float | None]:
        return {name: getattr(self.penalties, name) for name in ("lam", "mu", "c", "ridge")}

    @cached_property
    def uniform_variables(self) -> tuple[str, ...]:
        return uniform_variables(self.data)

    @property
    def effects(self) -> np.ndarray:
        """(lag, target, source): each block's mean row sum."""
        sums = self.estimates["gamma"].values * self.estimates["theta"].values.sum(axis=-1)
        return sums / self.estimates.sizes["location"] + 0.0  # adding 0 turns -0 into 0

    @property
    def skill(self) -> xr.Dataset | None:
        """(variable, location): the held-out error of each of FORECASTS; None if nothing could be held out."""
        if "error_model" not in self.estimates:
            return None
        errors = xr.Dataset({name: self.estimates[f"error_{name}"] for name in FORECASTS})
        return errors.assign_coords(lat=("location", self.graph.lat), lon=("location", self.graph.lon))

    def require_lag(self, lag: int) -> None:
        """Raise unless the model has this lag."""
        if isinstance(lag, bool) or lag not in range(1, self.lags + 1):
            raise InputError(
                f"lag={lag!r} is not in this VAR({self.lags}). Give a lag from 1 to {self.lags}."
            )

    def transition(self, lag: int) -> sparse.csr_array:
        """One lag's B, mp × mp."""
        self.require_lag(lag)
        blocks = self.estimates[["gamma", "theta"]].sel(lag=lag)
        return stability.transition(
            (blocks["gamma"] * blocks["theta"]).values, self.graph.indptr, self.graph.indices
        )

    def transitions(self) -> list[sparse.csr_array]:
        """B at each lag, from 1."""
        return [self.transition(lag) for lag in range(1, self.lags + 1)]
