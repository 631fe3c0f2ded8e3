"""The default fit from 500 to 5,000 locations (8 neighbours, 10 variables, 480 steps), the graph included."""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import xarray as xr

import climvar
from benchmarks.common import header, row


def peak_bytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def generate(path: str, count: int) -> None:
    rng = np.random.default_rng(0)
    places = {"lat": rng.uniform(25, 55, count), "lon": rng.uniform(-130, -60, count)}
    climvar.simulate(climvar.spatial_graph(places, neighbors=8), 10, 480).data.to_netcdf(path)


def measure(path: str) -> tuple[float, float, float]:
    climvar.fit(climvar.simulate().data)  # loads the compiled code
    idle, data, start = peak_bytes(), xr.load_dataset(path), time.perf_counter()
    climvar.fit(data, climvar.spatial_graph(data, neighbors=8))
    return time.perf_counter() - start, peak_bytes(), peak_bytes() - idle


def main() -> None:
    header("locations", "seconds", "peak GB", "of which above the idle process")
    results = []
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        for count in (500, 5000):
            fresh.submit(generate, f"{folder}/{count}.nc", count).result()
            results.append(
                np.median([fresh.submit(measure, f"{folder}/{count}.nc").result() for _ in range(3)], axis=0)
            )
            row(count, *(results[-1] / [1, 1e9, 1e9]))
        row("ratio", *(results[1] / results[0]))

        data, start = xr.load_dataset(f"{folder}/5000.nc"), time.perf_counter()
        try:
            climvar.fit(data)
        except climvar.InputError as error:
            print(f"\nWith the cutoff graph, refused after {time.perf_counter() - start:.1f} s: {error}")
