"""The default fit of 5,000 to 67,420 locations (8 neighbours, 10 variables, 480 steps), graph and evidence included.

Each size runs in a fresh process, and its peak memory includes the data. The yardstick is one pass that forms each
location's Gram with BLAS, timed in that process.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import climvar
from benchmarks.common import header, row
from climvar.solver import tiles

KINDS, COUNTS = ("simulator", "chain"), (5000, 20000, 67420)


def peak_bytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def generate(path: str, kind: str, count: int) -> None:
    """In the chain, each variable follows itself and the one before it, at the same location."""
    rng = np.random.default_rng(0)
    places = {"lat": rng.uniform(25, 55, count), "lon": rng.uniform(-130, -60, count)}
    if kind == "simulator":
        climvar.simulate(climvar.spatial_graph(places, neighbors=8), 10, 480).data.to_netcdf(path)
        return
    x = rng.standard_normal((480, 10, count))
    for t in range(1, 480):
        x[t] += 0.4 * x[t - 1] + 0.2 * np.roll(x[t - 1], 1, axis=0)
    coords = {"time": xr.date_range("1981", periods=480, freq="MS")} | {
        name: ("location", at) for name, at in places.items()
    }
    xr.Dataset({f"x{i}": (("time", "location"), x[:, i]) for i in range(10)}, coords).to_netcdf(path)


@threadpool_limits.wrap(limits=1)  # matrices this small gain nothing from threads
def gram_pass(data: xr.Dataset, graph: climvar.SpatialGraph) -> float:
    series = np.stack([variable.values.T for variable in data.values()], axis=1)
    start = time.perf_counter()
    for neighbours in graph.indices.reshape(len(series), -1):
        sources = series[neighbours].reshape(-1, series.shape[2])
        sources @ sources.T
    return time.perf_counter() - start


def measure(path: str, whole: bool) -> dict:
    """`whole` switches off the large case's shortcuts."""
    climvar.fit(climvar.simulate().data)  # loads the compiled code
    tiles.TILED_FROM = sys.maxsize if whole else tiles.TILED_FROM
    data, start = xr.load_dataset(path), time.perf_counter()
    fit = climvar.fit(data, climvar.spatial_graph(data, neighbors=8))
    found = {
        "seconds": time.perf_counter() - start,
        "peak": peak_bytes() / 1e9,
        "links": fit.gamma.values != 0,
    }
    graph, found["error"] = fit.graph, float(fit.skill["model"].mean())
    del fit
    return found | {"grams": gram_pass(data, graph)}


def main(counts: tuple[int, ...] = COUNTS) -> None:
    header(
        "data",
        "locations",
        "seconds",
        "ms a location",
        "times one pass of Grams",
        "peak GB",
        "against the full search",
    )
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        for kind in KINDS:
            for count in counts:
                path, against = f"{folder}/data.nc", ""
                fresh.submit(generate, path, kind, count).result()
                one = fresh.submit(measure, path, False).result()
                if count == COUNTS[0]:
                    full = fresh.submit(measure, path, True).result()
                    differ = (one["links"] != full["links"]).sum()
                    against = f"{differ} links differ; held-out error {one['error'] / full['error'] - 1:+.3%}"
                row(
                    kind,
                    count,
                    one["seconds"],
                    1000 * one["seconds"] / count,
                    one["seconds"] / one["grams"],
                    one["peak"],
                    against,
                )
