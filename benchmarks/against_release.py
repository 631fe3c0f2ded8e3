"""Default fits beside those of version 0.1 (commit 2477386), in turn, on all cores. Needs the repository's history."""

import os
import subprocess
import sys
import tempfile

from benchmarks.common import MONTHLY, ROOT, header, north_america, row
from benchmarks.records import record

RELEASE, REPEATS = "2477386", 3
_TIMER = f"""
import sys, time, warnings, climvar, xarray
warnings.simplefilter("ignore")
climvar.fit(climvar.simulate(mixed_signs=True).data)
for path in sys.stdin:
    panel = climvar.prepare(xarray.load_dataset(path.strip()), **{MONTHLY})
    start = time.perf_counter()
    fit = climvar.fit(panel)
    print(time.perf_counter() - start, float(fit.skill.model.sum() / fit.skill.climatology.sum()), flush=True)
"""


def main() -> None:
    header("data", "version 0.1, seconds", "now", "times as fast", "held-out error, version 0.1", "now")
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True
        ).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        timers = [
            subprocess.Popen(
                [sys.executable, "-c", _TIMER], cwd=code, env=os.environ | {"PYTHONPATH": str(code)}, **pipes
            )
            for code in (folder, ROOT)
        ]
        for name, data in {
            "North America, 125 sites": north_america(None),
            "North Pacific": record("North Pacific"),
        }.items():
            data.drop_encoding().to_netcdf(path := f"{folder}/data.nc")
            runs = [[_ask(timer, path) for timer in timers] for _ in range(REPEATS)]
            (before, error_before), (now, error_now) = (min(column) for column in zip(*runs, strict=True))
            row(name, before, now, before / now, f"{error_before:.4f}", f"{error_now:.4f}")
        for timer in timers:
            timer.communicate()


def _ask(timer: subprocess.Popen, path: str) -> tuple[float, ...]:
    print(path, file=timer.stdin, flush=True)
    return tuple(map(float, timer.stdout.readline().split()))
