"""`Fit`: a fitted model, and the questions it answers."""

import os
from copy import deepcopy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from climvar.core.errors import InputError
from climvar.model import bootstrap, diagnostics, dynamics, storage, summary, tables
from climvar.model.skill import FORECASTS
from climvar.solver import stability
from climvar.space import SpatialGraph

if TYPE_CHECKING:
    import geopandas
    import networkx


class Fit:
    """A sparse spatio-temporal VAR of m variables at p locations. Get one from `fit` or `load`.

    `data` is the Dataset that was fitted and `graph` its spatial graph. `tuning_curve` has a row for each candidate
    tried. `uncertainty` is the result of the last `bootstrap`, or None.

    >>> from climvar import fit, simulate
    >>> truth = simulate(locations=10, variables=2, steps=200)
    >>> result = fit(truth.data, truth.graph)
    >>> list(result.links().columns)
    ['lag', 'source', 'target', 'gamma', 'effect', 'p_value', 'q_value']
    >>> result.transition().shape, dict(result.forecast(3).sizes)
    ((20, 20), {'time': 3, 'location': 10})
    """

    def __init__(
        self,
        data: xr.Dataset,
        graph: SpatialGraph,
        estimates: xr.Dataset,
        tuning_curve: pd.DataFrame,
        record: dict[str, Any],
        uncertainty: xr.Dataset | None = None,
    ) -> None:
        self.data, self.graph, self.tuning_curve, self.uncertainty = data, graph, tuning_curve, uncertainty
        self._estimates, self._record = estimates, record

    @property
    def variables(self) -> tuple[str, ...]:
        """The m names, in the data's order."""
        return tuple(str(name) for name in self.data.data_vars)

    @property
    def lags(self) -> int:
        """The order of the VAR."""
        return self._estimates.sizes["lag"]

    @property
    def gamma(self) -> xr.DataArray:
        """(lag, target, source): each link's norm, signed like its first edge; 0 where it was not selected."""
        return self._estimates["gamma"]

    @property
    def theta(self) -> xr.DataArray:
        """(lag, target, source, edge): each link's spatial pattern, of unit norm. B = gamma × theta."""
        return self._estimates["theta"]

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments given to `fit`."""
        return deepcopy(self._record["settings"])

    @property
    def penalties(self) -> dict[str, Any]:
        """`lam`, `mu`, `c` and `ridge` (None without a refit), as given or chosen."""
        return dict(self._record["penalties"])

    @property
    def pooled(self) -> bool:
        """Whether locations share part of each link."""
        return self._record["pooled"]

    @property
    def objective(self) -> np.ndarray:
        """(rounds,): the penalised objective before the refit, by round of ACS; one value for a convex fit."""
        return self._estimates["objective"].values

    @property
    def converged(self) -> bool:
        """Whether the solver met its tolerance."""
        return self._record["converged"]

    @property
    def spectral_radius(self) -> float:
        """Of the companion matrix. Below 1, shocks die away."""
        return self._record["spectral_radius"]

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that the fit gave."""
        return tuple(self._record["notes"])

    @cached_property
    def uniform_variables(self) -> tuple[str, ...]:
        """The variables that are the same at every location, and so have no spatial pattern to find."""
        return diagnostics.uniform_variables(self.data)

    @property
    def skill(self) -> xr.Dataset | None:
        """(variable, location): held-out mean squared one-step errors of `model`, `ar1` and `climatology`.

        In the fitted data's units, squared. None if the record was too short to hold any of it out.
        """
        if "error_model" not in self._estimates:
            return None
        errors = xr.Dataset({name: self._estimates[f"error_{name}"] for name in FORECASTS})
        return errors.assign_coords(lat=("location", self.graph.lat), lon=("location", self.graph.lon))

    def transition(self, lag: int = 1) -> sparse.csr_array:
        """B, mp × mp. Row i·p + s is target variable i at location s; columns are sources, in the same order."""
        blocks = self._at_lag(lag)
        return stability.transition(
            (blocks["gamma"] * blocks["theta"]).values, self.graph.indptr, self.graph.indices
        )

    def links(self) -> pd.DataFrame:
        """A row for every (lag, source, target), selected (gamma ≠ 0) or not.

        `effect` is how far the target moves at a location, on average, when the source rises by 1 everywhere, in
        the fitted data's units; a location where either is constant or wholly missing counts too, so it lowers
        the average. Believe a link by its `q_value`, the false discovery rate at which it passes; own lags have
        none. After a `bootstrap` there are also `frequency`, `effect_low` and `effect_high`.
        """
        return tables.links(self._estimates, self.uncertainty)

    def edges(self, source: str, target: str, lag: int = 1) -> "geopandas.GeoDataFrame":
        """One link's nonzero spatial edges with their `coefficient`: great circles, or a point for a place itself."""
        self._at_lag(lag)
        return tables.edges(self._estimates, self.uncertainty, self.graph, source, target, lag)

    def to_networkx(self, lag: int = 1) -> "networkx.DiGraph":
        """The selected links, source → target, carrying the columns of `links`."""
        self._at_lag(lag)
        return tables.network(self.links(), self.variables, lag)

    def diagnostics(self) -> pd.DataFrame:
        """A row for each `check`: whether it is `ok`, the `finding`, and `advice` where it is not."""
        return diagnostics.diagnose(self)

    def bootstrap(
        self, n: int = 200, *, seed: int = 0, block: int | None = None, level: float = 0.9
    ) -> xr.Dataset:
        """Refit `n` times on blocks of time steps drawn with all their locations; keep the result as `uncertainty`.

        Gives `frequency`, the share of refits that select a link, and the interval `effect_low` to `effect_high`,
        each (lag, target, source), and `edge_frequency` (lag, target, source, edge). `block` is a number of steps;
        by default the cube root of their count. The penalties stay as they were tuned.
        """
        return bootstrap.run(self, n, seed, block, level)

    def forecast(self, steps: int, *, data: xr.Dataset | None = None, level: float = 0.9) -> xr.Dataset:
        """The next `steps` steps in the original units and dates: `name`, `name_lower` and `name_upper`.

        Each is ([member,] time, location). With `data`, newer values at the same places as they were before
        `prepare`, the forecast starts from their end instead.
        """
        return dynamics.forecast(self, steps, data, level)

    def impulse_response(self, source: str, steps: int, *, location: Any = None) -> xr.Dataset:
        """Every variable's response (step, location), steps 0 to `steps`, to a shock of 1 in `source`.

        The shock is everywhere, or at one `location`: a label, or the nearest to (lat, lon). Shock and response
        are in the fitted data's units.
        """
        return dynamics.impulse_response(self, source, steps, location)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, atomically. It holds the data too, so that a loaded fit can do all this one can."""
        storage.write(
            path, self.data, self.graph, self._estimates, self.tuning_curve, self._record, self.uncertainty
        )

    def _at_lag(self, lag: int) -> xr.Dataset:
        if isinstance(lag, bool) or lag not in range(1, self.lags + 1):
            raise InputError(
                f"lag={lag!r} is not in this VAR({self.lags}). Give a lag from 1 to {self.lags}."
            )
        return self._estimates[["gamma", "theta"]].sel(lag=lag)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)


def load(path: str | os.PathLike[str]) -> Fit:
    """The `Fit` that `Fit.save` wrote, in this release or an earlier one.

    >>> import tempfile
    >>> from climvar import fit, simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit(simulate(locations=10, variables=2, steps=200).data).save(f"{folder}/fit.nc")
    ...     load(f"{folder}/fit.nc").variables
    ('x1', 'x2')
    """
    return Fit(*storage.read(path))
