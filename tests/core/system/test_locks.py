import errno
import subprocess
import sys

import pytest
from filelock import Timeout

from climvar.core.system import locks
from climvar.core.system.locks import exclusive
from tests.core.no_locks import REFUSALS, environment_without_locks, linux_only, refuse_locks

pytestmark = linux_only


@pytest.fixture(autouse=True)
def quick_renewals(monkeypatch):
    monkeypatch.setattr(locks, "_RENEWAL_SECONDS", 0.02)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("number", REFUSALS)
def test_without_flock_there_is_still_one_holder_at_a_time(tmp_path, monkeypatch, number):
    with exclusive(tmp_path / "lock", wait=False):
        pass  # leaves the lock file of a machine that has locks
    refuse_locks(monkeypatch, number)
    for _ in range(2):
        with exclusive(tmp_path / "lock", wait=False) as still_held:
            with pytest.raises(Timeout), exclusive(tmp_path / "lock", wait=False):
                pass
            assert still_held()


def test_another_failure_of_flock_is_not_taken_for_a_refusal(tmp_path, monkeypatch):
    refuse_locks(monkeypatch, errno.EIO)
    with pytest.raises(OSError, match="Input/output"), exclusive(tmp_path / "lock", wait=False):
        pass


@pytest.mark.parametrize("machine", ["this", "another"])
def test_the_marker_of_a_killed_holder_is_taken_over(tmp_path, monkeypatch, machine):
    code = f"""
import os, pathlib, socket, sys
if {machine == "another"}:
    socket.gethostname = lambda: "node17"
from climvar.core.system import locks
locks._LEASE_SECONDS, locks._RENEWAL_SECONDS = 0.5, 0.02
with locks.exclusive(pathlib.Path(sys.argv[1]), wait=False):
    os._exit(0)
"""
    environment = environment_without_locks(tmp_path, tmp_path, 37)
    subprocess.run([sys.executable, "-c", code, tmp_path / "lock"], env=environment, check=True)
    assert (b"node17" in (tmp_path / "lock.lease").read_bytes()) == (machine == "another")
    monkeypatch.setattr(locks, "_LEASE_SECONDS", 0.5)
    refuse_locks(monkeypatch, 37)
    with exclusive(tmp_path / "lock", wait=False) as still_held:
        assert still_held()
    assert not (tmp_path / "lock.lease").exists()
