"""Kills a run with SIGKILL just before every third of its renames in turn, and runs it again after each.

It is a program of its own because it forks, so that no run has to import everything again.
"""

import os
import shutil
import signal
import sys
from itertools import count
from pathlib import Path

import dask

import climvar.plot.gallery
from tests.pipeline.builders import Project, blank_figures, grid, results


def killed_at(project, point):
    child = os.fork()
    if child == 0:
        renames, rename = count(), Path.replace

        def replace(source, target):
            if next(renames) == point:
                os.kill(os.getpid(), signal.SIGKILL)
            return rename(source, target)

        Path.replace = replace
        try:
            project.run()
            os._exit(0)
        finally:
            os._exit(1)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL)
    return code != 0


def check(folder):
    climvar.plot.gallery.figures = blank_figures
    dask.config.set(scheduler="synchronous")
    project = Project(folder)
    project.keys["analyses"]["main"]["fit"]["threads"] = 1
    project.change()
    project.run()
    earlier = shutil.copytree(project.out, folder / "earlier")
    project.write_data(grid(driver="y", driven="x"))
    project.run()
    old, expected = results(earlier), results(project.out)
    resumed = 0
    for point in count(0, 3):
        shutil.rmtree(project.out)
        shutil.copytree(earlier, project.out)
        if not killed_at(project, point):
            break
        left = results(project.out)
        assert old.keys() & expected.keys() <= left.keys() <= old.keys() | expected.keys()
        assert all(left[name] in (old.get(name), expected.get(name)) for name in left)
        assert project.report.endswith("</html>")
        assert project.record["status"] == "done"
        project.run()
        assert results(project.out) == expected
        assert {file.name for file in (project.out / ".climvar").iterdir()} <= {"lock", "run-files.json"}
        resumed += "domain/main/var1/all" in project.parts("reused")
    print(point, resumed)


if __name__ == "__main__":
    check(Path(sys.argv[1]))
