"""Safe use of the NetCDF library: one thread at a time, and whatever the state of the file's lock.

The library crashes if two threads are in it at once, even for different files, and xarray's own lock does
not cover every call. So a file is opened, read and closed within one of the blocks here.

HDF5 locks each NetCDF-4 file that it opens. If it cannot, it reports a damaged file or a lack of permission.
"""

import mmap
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from climvar.core.errors import InputError
from climvar.core.system.locks import lock_state, refuses_locks

#: Re-entrant. Hold it for any other use of the library, such as loading a Dataset that the user opened lazily.
NETCDF_LOCK = threading.RLock()

_LOCAL_FOLDERS = ("/tmp", "/dev/shm")


@contextmanager
def reading_netcdf(path: Path, label: str) -> Iterator[Path | memoryview]:
    """Hold the library for the block, and yield what xarray's netcdf4 engine should open for `path`.

    Where the file system refuses locks, that is the file mapped into memory, which needs no lock and no copy.
    A file that another program is writing is refused, since it may be half written.
    """
    with NETCDF_LOCK:
        state, mapped = "free", None
        # A file that cannot be read at all is for the caller's own attempt to explain.
        with suppress(OSError, ValueError), path.open("rb") as file:
            state = lock_state(file)
            if state != "free" and _library_opens(path, "r"):
                state = "free"  # a classic file, one that this process is writing, or locking is switched off
            if state == "refused":
                mapped = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        if state == "taken":
            raise InputError(
                f"{label} is open for writing in another program, such as a notebook or a running model. "
                "Close it there, or wait until it is written."
            )
        if state == "refused" and mapped is None:
            raise _no_locks(label)
        yield path if mapped is None else mapped


@contextmanager
def writing_netcdf(path: Path, label: str) -> Iterator[Path]:
    """Hold the library for the block, and yield where to write the new file `path`.

    Where the file system refuses locks, the file is written in a temporary folder and then copied.
    """
    with NETCDF_LOCK:
        if not refuses_locks(path.parent) or _library_opens(path, "w"):
            yield path
            return
        with tempfile.TemporaryDirectory(prefix="climvar-", dir=_folder_with_locks(label)) as folder:
            yield Path(folder, path.name)
            shutil.copyfile(Path(folder, path.name), path)


def _library_opens(path: Path, mode: str) -> bool:
    import netCDF4

    try:
        netCDF4.Dataset(path, mode).close()  # type: ignore[arg-type]
    except OSError:
        return False
    return True


def _folder_with_locks(label: str) -> str:
    for folder in (tempfile.gettempdir(), *_LOCAL_FOLDERS):
        with suppress(OSError):
            if not refuses_locks(Path(folder)):
                return folder
    raise _no_locks(label)


def _no_locks(label: str) -> InputError:
    return InputError(
        f"{label} is on a file system that refuses the locks that the NetCDF library asks for. "
        "Set the environment variable HDF5_USE_FILE_LOCKING=FALSE before starting Python."
    )
