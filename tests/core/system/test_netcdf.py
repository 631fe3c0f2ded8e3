import subprocess
import sys
import threading

import netCDF4
import pytest
import xarray as xr

from climvar import InputError
from climvar.core.system.netcdf import NETCDF_LOCK, reading_netcdf, writing_netcdf
from tests.core.no_locks import environment_without_locks, linux_only

PRELUDE = """
import os, sys, pathlib, xarray as xr
from climvar.core.system.netcdf import reading_netcdf, writing_netcdf

def write(path, values):
    with writing_netcdf(path, path.name) as target:
        xr.Dataset({"t": ("x", values)}).to_netcdf(target, engine="netcdf4")

def read(path):
    with reading_netcdf(path, path.name) as source, xr.open_dataset(source, engine="netcdf4") as data:
        return data.t.values.tolist()

folder = pathlib.Path(sys.argv[1])
"""


def run(code, folder, environment=None):
    command = [sys.executable, "-c", PRELUDE + code, folder]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def read(path):
    with reading_netcdf(path, path.name) as source, xr.open_dataset(source, engine="netcdf4") as data:
        return data.t.values.tolist()


@pytest.fixture
def good(tmp_path):
    (tmp_path / "mount").mkdir()
    xr.Dataset({"t": ("x", [1.5, 2.5])}).to_netcdf(tmp_path / "mount/good.nc", engine="netcdf4")
    return tmp_path / "mount/good.nc"


@pytest.mark.parametrize("block", [reading_netcdf, writing_netcdf])
def test_a_block_shuts_out_other_threads_but_not_its_own(good, block):
    entered = []
    other = threading.Thread(target=lambda: entered.append(NETCDF_LOCK.acquire(blocking=False)))
    with block(good, "good.nc"):
        assert read(good) == [1.5, 2.5]
        other.start()
        other.join()
    assert entered == [False]


def test_four_threads_write_and_read_at_once(tmp_path):
    code = """
from concurrent.futures import ThreadPoolExecutor
def both(n):
    write(folder / f"{n}.nc", [n])
    return read(folder / f"{n}.nc")[0]
print(list(ThreadPoolExecutor(4).map(both, range(60))))
"""
    assert run(code, tmp_path).stdout == f"{list(range(60))}\n"


@linux_only
def test_another_programs_reader_is_no_obstacle_and_its_writer_is_named(good):
    code = (
        "import sys, netCDF4\n"
        "for mode in 'ra':\n"
        "    with netCDF4.Dataset(sys.argv[1], mode): print(flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", code, good], stdin=-1, stdout=-1, bufsize=0) as other:
        other.stdout.readline()
        assert read(good) == [1.5, 2.5]
        other.stdin.write(b"\n")
        other.stdout.readline()
        with pytest.raises(InputError, match=r"good\.nc is open for writing in another program"):
            read(good)
        other.stdin.write(b"\n")
    assert read(good) == [1.5, 2.5]


def test_a_file_that_this_process_has_open_for_writing_is_read(good):
    with netCDF4.Dataset(good, "a"):
        assert read(good) == [1.5, 2.5]


@linux_only
def test_a_file_system_without_locks_is_read_and_written(good, tmp_path):
    code = """
for number in (37, 38, 95, 524):
    os.environ["NO_LOCKS_ERRNO"] = str(number)
    write(folder / f"{number}.nc", [number])
    print(read(folder / "good.nc"), end="")
xr.open_dataset(folder / "good.nc", engine="netcdf4")
"""
    result = run(code, good.parent, environment_without_locks(tmp_path, good.parent, 37))
    assert result.stdout == "[1.5, 2.5]" * 4
    assert "HDF error" in result.stderr, "the library alone fails here"
    assert [read(good.parent / f"{number}.nc") for number in (37, 38, 95, 524)] == [[37], [38], [95], [524]]


@linux_only
def test_with_no_locks_anywhere_the_remedy_is_named_and_works(good, tmp_path):
    code, environment = "write(folder / 'new.nc', [7])", environment_without_locks(tmp_path, "/", 37)
    message = run(code, good.parent, environment).stderr.splitlines()[-1]
    assert "new.nc is on a file system that refuses the locks" in message
    assert "HDF5_USE_FILE_LOCKING=FALSE" in message
    run(code, good.parent, environment | {"HDF5_USE_FILE_LOCKING": "FALSE"})
    assert read(good.parent / "new.nc") == [7]
