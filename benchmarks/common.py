"""What the benchmarks share: real data, a table printer, a stopwatch and the peers' environment."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import climvar

ROOT = Path(__file__).resolve().parents[1]
MONTHLY: dict[str, Any] = {"period": "month", "detrend": True, "difference": False}
_TABLE = ROOT.parent / "shared/data/north_america_1990_2002/monthly_16var.csv"
_PEERS = ("adelie==1.1.52", "skglm==0.5", "tigramite==5.2.10.1", "joblib")


def north_america(count: int | None, seed: int = 0) -> xr.Dataset:
    """The North America table, without its two columns of sunlight above the atmosphere; None: all 125 sites."""
    path = Path(os.environ.get("NORTH_AMERICA_TABLE", _TABLE))
    if not path.exists():
        sys.exit(
            f"{path} is absent. docs/benchmarks.md says where it is from; set NORTH_AMERICA_TABLE to a copy."
        )
    return climvar.sample_locations(climvar.open_data(path).drop_vars(["ETR", "ETRN"]), count, seed=seed)


def demo_sites() -> xr.Dataset:
    return climvar.sample_locations(climvar.demo_data(), 25, zones=["Af", "Aw", "BWh", "BSk", "Cfa"])


def header(*columns: str) -> None:
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |",
        flush=True,
    )


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The least time of `repeats` runs, which leaves out compilation, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def run_peer(script: str, limit: float, **arrays: Any) -> dict[str, np.ndarray] | None:
    """Run benchmarks/peers/`script` on one thread, in the peers' own environment; None if it takes over `limit` s."""
    environment = Path(os.environ.get("PEERS_ENVIRONMENT", ROOT / ".venv-peers"))
    python = environment / "bin/python"
    if not (environment / "ready").exists():  # adelie pins an old NumPy
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *_PEERS], check=True)
        (environment / "ready").touch()
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/in.npz", **arrays)
        command = [python, ROOT / "benchmarks/peers" / script, f"{folder}/in.npz", f"{folder}/out.npz"]
        try:
            subprocess.run(command, check=True, timeout=limit, env=os.environ | one_thread)
        except subprocess.TimeoutExpired:
            return None
        return dict(np.load(f"{folder}/out.npz"))
