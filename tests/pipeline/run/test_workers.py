"""One process, a pool and a real Dask cluster give equal results, also when a worker dies."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import psutil
import pytest

from climvar.pipeline.run.workers import ProcessWorkers, WorkerError, gather_all
from tests.pipeline.builders import MONTHLY, QUICK, REGIONS, Project, refusal, results, start, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")


def make_project(folder):
    analysis = {"prepare": MONTHLY, "fit": QUICK, "bootstrap": 26}
    return Project(folder, regions=REGIONS, analyses={"main": analysis}, figures={"pairs": []})


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    project = make_project(tmp_path_factory.mktemp("alone"))
    project.run()
    return results(project.out)


def test_a_killed_pool_leaves_no_process_and_the_same_command_gives_equal_results(tmp_path, expected):
    project = make_project(tmp_path)
    with start(*project.arguments("--jobs", 2)) as run:
        next(line for line in run.stderr if "figures: done" in line)
        workers = psutil.Process(run.pid).children(recursive=True)
        run.send_signal(signal.SIGKILL)
    assert len(workers) >= 2
    assert results(project.out) == {}
    wait_until(lambda: all(has_ended(worker) for worker in workers))
    project.run()
    assert any(folder.endswith("figures") for folder in project.parts("reused")), "the pool's work is used"
    assert results(project.out) == expected


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_task_that_kills_its_process_fails_alone():
    async def attempt(function, argument):
        try:
            return (await workers.run(function, argument)).value
        except WorkerError:
            return "lost"

    with ProcessWorkers(2) as workers:
        assert workers.complete(gather_all([attempt(os._exit, 1), attempt(abs, -2), attempt(abs, -3)])) == [
            "lost",
            2,
            3,
        ]


def address_in(scheduler_file):
    with suppress(FileNotFoundError, ValueError):
        return json.loads(scheduler_file.read_text())["address"]


def test_a_dask_cluster_gives_equal_results_though_a_worker_is_killed(tmp_path, expected):
    distributed = pytest.importorskip("distributed")
    project, address_file = make_project(tmp_path / "project"), tmp_path / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *map(str, arguments), *loopback]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", 0, "--scheduler-file", address_file)
        address = wait_until(lambda: address_in(address_file))
        options = ["--no-nanny", "--nthreads", 1, "--local-directory", tmp_path]
        workers = {name: dask("worker", address, "--name", name, *options) for name in ("one", "two")}
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=180)
        names = {where: info["name"] for where, info in client.scheduler_info()["workers"].items()}

        def kill_a_busy_worker():
            busy = wait_until(lambda: [where for where, tasks in client.processing().items() if tasks])
            workers[names[busy[0]]].send_signal(signal.SIGKILL)

        with ThreadPoolExecutor() as beside:
            killing = beside.submit(kill_a_busy_worker)
            project.run("--scheduler", address)
            killing.result()
        assert len(client.nthreads()) == 1
    assert results(project.out) == expected


def test_a_scheduler_that_does_not_answer_is_bad_input(project, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("climvar.pipeline.run.workers._CONNECT_SECONDS", 0.3)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        assert f"No Dask scheduler answers at {address}" in refusal(
            *project.arguments("--scheduler", address)
        )
        assert "only one" in refusal(*project.arguments("--scheduler", address, "--jobs", 2))
    assert not project.out.exists()
