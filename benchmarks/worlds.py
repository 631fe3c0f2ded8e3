"""Worlds in which no variable drives another, made to be as awkward as real records. Each takes a random generator."""

from functools import cache

import numpy as np
import xarray as xr
from scipy import ndimage, signal

import climvar
from benchmarks.records import cube, nearest, path_of, with_values

_MODES = 5
_STABLE_BELOW = 0.97


def rolled(data: xr.Dataset, years: int, rng: np.random.Generator, per_year: int = 12) -> xr.Dataset:
    """The anomalies of some `years` of a real record, each variable rolled by its own whole number of years."""
    first = per_year * rng.integers(data.sizes["time"] // per_year - years + 1)
    panel = climvar.anomalies(data.isel(time=slice(first, first + years * per_year)))
    values, shifts = cube(panel), per_year * rng.choice(years, len(panel), replace=False)
    return with_values(
        panel, np.stack([np.roll(values[:, i], by, axis=0) for i, by in enumerate(shifts)], axis=1)
    )


class OwnPast:
    """Each variable as a ridge regression on its own past: itself, its neighbours and five modes.

    Copies are rebuilt from the real residuals, with one random sign a step for all variables and places. They keep
    the same-step correlation and the seasonal variance.
    """

    def __init__(self, panel: xr.Dataset) -> None:
        self.panel, self.values = panel, np.nan_to_num(cube(panel))
        adjacency = nearest(panel).adjacency.toarray()
        around = adjacency / adjacency.sum(axis=1, keepdims=True)
        self.transitions = np.array([_own_transition(field, around) for field in self.values.swapaxes(0, 1)])
        self.residuals = self.values[1:] - np.einsum(
            "isr,tir->tis", self.transitions, self.values[:-1], optimize=True
        )

    def copy(self, rng: np.random.Generator, planted: np.ndarray | float = 0.0) -> xr.Dataset:
        """`planted` is the effect, by location, of the first variable on the second."""
        values = np.concatenate([self.values[:1], self.residuals]) * rng.choice(
            [-1, 1], (len(self.values), 1, 1)
        )
        for step in range(1, len(values)):
            values[step] += (self.transitions @ values[step - 1, :, :, None])[..., 0]
            values[step, 1] += planted * values[step - 1, 0]
        return with_values(self.panel, values)


def _own_transition(field: np.ndarray, around: np.ndarray) -> np.ndarray:
    """(p, p), with as little ridge as keeps it stable."""
    p = field.shape[1]
    patterns = np.linalg.svd(field, full_matrices=False)[2][:_MODES]
    weights = np.concatenate(
        [np.eye(p)[:, None], around[:, None], np.tile(patterns / np.sqrt(p), (p, 1, 1))], axis=1
    )
    features = weights @ field[:-1].T
    for ridge in len(field) * 0.003 * 2.0 ** np.arange(12):
        gram = features @ features.mT + ridge * np.eye(features.shape[1])
        transition = (np.linalg.solve(gram, features @ field[1:].T[..., None]).mT @ weights)[:, 0]
        if np.abs(np.linalg.eigvals(transition)).max() < _STABLE_BELOW:
            break
    return transition


@cache
def _model_runs() -> xr.Dataset:
    runs = [path_of(f"cmip6_ipsl/tas_mon_IPSL-CM6A-LR_ssp585_r{run}i1p1f1_g025.nc") for run in (1, 2)]
    fields = {
        f"run {run}": climvar.open_data(path, variables=["tas"])["tas"] for run, path in enumerate(runs, 1)
    }
    return climvar.sample_locations(xr.Dataset(fields))


def members(rng: np.random.Generator) -> xr.Dataset:
    """Twenty years of two runs of one climate model. Their weather is independent; their warming is not."""
    first = 12 * rng.integers(67)
    return climvar.anomalies(_model_runs().isel(time=slice(first, first + 240)))


def autoregressive(
    rng: np.random.Generator,
    steps: int,
    places: int,
    memories: tuple[float, ...],
    correlation: float = 0.0,
    winter_spread: float = 1.0,
) -> xr.Dataset:
    """AR(1) series at independent places. The variables' noises have this `correlation` within a step."""
    shape = (steps + 120, len(memories), places)
    common = rng.standard_normal((shape[0], 1, places))
    noise = np.sqrt(1 - correlation) * rng.standard_normal(shape) + np.sqrt(correlation) * common
    noise *= winter_spread ** (np.cos(np.arange(shape[0]) * np.pi / 6) / 2)[:, None, None]
    series = {
        f"x{i + 1}": (("time", "location"), signal.lfilter([1], [1, -memory], noise[:, i], axis=0)[-steps:])
        for i, memory in enumerate(memories)
    }
    positions = {
        "lat": ("location", rng.uniform(25, 50, places)),
        "lon": ("location", rng.uniform(-125, -70, places)),
    }
    return xr.Dataset(series, {"time": xr.date_range("1901-01", periods=steps, freq="MS"), **positions})


def staggered(rng: np.random.Generator) -> xr.Dataset:
    """25 stations that each hold 10 of 30 years."""
    data = autoregressive(rng, 360, 25, (0.5, 0.3, 0.4))
    since = np.arange(360)[:, None] - 12 * rng.integers(21, size=25)
    return climvar.anomalies(
        data.where(xr.DataArray((since >= 0) & (since < 120), dims=("time", "location")))
    )


def seasonal_spread(rng: np.random.Generator) -> xr.Dataset:
    """The same without gaps; winter's standard deviation is three times summer's."""
    return climvar.anomalies(autoregressive(rng, 360, 25, (0.5, 0.3, 0.4), winter_spread=3.0))


def many_places(rng: np.random.Generator) -> xr.Dataset:
    """1,000 independent places and 120 steps, where a small bias at each adds up."""
    return climvar.anomalies(autoregressive(rng, 120, 1000, (0.8, 0.2, 0.5), correlation=0.6))


def long_memories(rng: np.random.Generator) -> xr.Dataset:
    """The same at 300 places, with memories of 0.95, 0.2 and 0.9."""
    return climvar.anomalies(autoregressive(rng, 120, 300, (0.95, 0.2, 0.9), correlation=0.6))


def scattered_gaps(rng: np.random.Generator) -> xr.Dataset:
    """100 places and 20 years, correlated within a step, with a tenth of the values missing."""
    data = autoregressive(rng, 240, 100, (0.8, 0.2, 0.5), correlation=0.6)
    return climvar.anomalies(data.map(lambda series: series.where(rng.random(series.shape) >= 0.1)))


def gradient(rng: np.random.Generator) -> xr.Dataset:
    """A field that drifts east round the globe, and a second variable that is its gradient, as wind is of pressure."""
    field, noise = ndimage.gaussian_filter(rng.standard_normal((2, 360, 5, 24)), (0, 0, 1, 1), mode="wrap")
    for step in range(1, 360):
        field[step] += 0.7 * np.roll(field[step - 1], 1, axis=1)
    wind = noise + np.roll(field, 1, axis=2) - np.roll(field, -1, axis=2)
    coords = {
        "time": xr.date_range("1901", periods=360, freq="MS"),
        "lat": np.arange(-30.0, 31, 15),
        "lon": np.arange(0.0, 360, 15),
    }
    dims = ("time", "lat", "lon")
    return xr.Dataset({"field": (dims, field), "wind": (dims, wind)}, coords)
