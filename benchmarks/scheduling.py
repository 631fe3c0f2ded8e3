"""Scheduled runs: two workers against one, a rerun with nothing changed, and the demo.

Each figure is the wall time of a whole `climvar` command, start-up included; for the regions, the median
of three. They are cut from the bundled satellite data, so nothing is downloaded. Memory is the sum of the
resident sizes of the command's processes, so pages that workers share count more than once.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import yaml

_ROUNDS = 3
_SAMPLING_SECONDS = 0.5  # sampling more often takes time from the workers


def eight_regions() -> dict:
    """Two rows of four boxes, each with 25 locations and the default fit."""
    boxes = [(west, south) for south in (-22, 7.5) for west in (-115, -100, -85, -70)]
    return {
        "data": [
            {
                "source": "nasa_langley",
                "variables": ["temperature", "surftemp", "ozone", "cloudlow", "cloudmid", "cloudhigh"],
            }
        ],
        "regions": {
            f"region{number}": {"west": west, "east": west + 15, "south": south, "north": south + 29.5}
            for number, (west, south) in enumerate(boxes, start=1)
        },
        "locations": {"count": 25},
        "analyses": {"anomalies": {"prepare": {"period": "month", "detrend": True, "difference": False}}},
    }


def measure(*arguments: object) -> tuple[float, float]:
    """The seconds that a command takes, and its peak memory in GB."""
    command = [sys.executable, "-m", "climvar", *map(str, arguments)]
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(command, stdout=log, stderr=log)
        while True:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with suppress(psutil.TimeoutExpired):
                code = process.wait(_SAMPLING_SECONDS)
                break
        seconds = time.perf_counter() - start
        if code:
            log.seek(0)
            raise subprocess.SubprocessError(f"{command} failed:\n{log.read()}")
    return seconds, peak / 1e9


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        pipeline = folder / "regions.yaml"
        pipeline.write_text(yaml.safe_dump(eight_regions()))
        # The first run after an install also compiles the solver, which is not what is measured.
        measure("demo", "--out", folder / "warm-up")
        rounds = [
            [
                measure("run", pipeline, "--out", folder / f"{turn}-{jobs}", "--jobs", jobs)
                for jobs in (1, 2, 1)
            ]
            for turn in range(_ROUNDS)
        ]
        one, two, again = np.median(rounds, axis=0)
        demo = measure("demo", "--out", folder / "demo")
    rows = [
        ("Eight regions, one worker", one, ""),
        ("Eight regions, two workers", two, f"{one[0] / two[0]:.2f} times as fast"),
        ("Eight regions again, nothing changed", again, f"{again[0] / one[0]:.1%} of the first run"),
        ("`climvar demo`", demo, ""),
    ]
    print("| Run | Seconds | Peak memory (GB) | Against one worker |\n|---|---:|---:|---|")
    for name, (seconds, gigabytes), comparison in rows:
        print(f"| {name} | {seconds:.1f} | {gigabytes:.2f} | {comparison} |")
