"""Locks between processes, also on the cluster file systems that refuse `flock`."""

import errno
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal

from filelock import FileLock, SoftFileLease

if sys.platform != "win32":
    import fcntl

# NFS without its lock daemon, Lustre without the flock option, GPFS or FUSE, and the kernel's own ENOTSUPP.
_REFUSALS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, 524)
_LEASE_SECONDS = 60.0
_RENEWAL_SECONDS = 2.0


def lock_state(file: IO[bytes]) -> Literal["free", "taken", "refused"]:
    """Whether a reader could lock this open file, a writer has it, or its file system has no locks."""
    if sys.platform != "win32":
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            fcntl.flock(file, fcntl.LOCK_UN)
        except BlockingIOError:
            return "taken"
        except OSError as error:
            if error.errno not in _REFUSALS:
                raise
            return "refused"
    return "free"


def refuses_locks(folder: Path) -> bool:
    """Whether files in this folder cannot be locked. Raises OSError if none can be made there."""
    with tempfile.TemporaryFile(dir=folder) as probe:
        return lock_state(probe) == "refused"


@contextmanager
def exclusive(path: Path, *, wait: bool) -> Iterator[Callable[[], bool]]:
    """Hold the lock `path`, or raise filelock.Timeout if another has it and `wait` is false.

    The system frees the lock of a killed process. Where it has no locks, the holder keeps renewing a marker
    file, which others take over once it goes unrenewed. That can also befall a process that was only
    suspended, so the block gets a function that says whether the lock is still its own.
    """
    if not refuses_locks(path.parent):
        with FileLock(path).acquire(timeout=-1 if wait else 0):
            yield lambda: True
        return
    marker = path.with_name(f"{path.name}.lease")
    lease = SoftFileLease(marker, lease_duration=_LEASE_SECONDS, heartbeat_interval=_RENEWAL_SECONDS)
    found = _last_renewal(marker)
    # Only time tells a live holder on another machine from a dead one.
    with lease.acquire(
        timeout=-1 if wait else 2 * _LEASE_SECONDS,
        cancel_check=lambda: not wait and _last_renewal(marker) not in (found, None),
    ):
        claim = marker.read_bytes()
        yield lambda: marker.is_file() and marker.read_bytes() == claim


def _last_renewal(marker: Path) -> int | None:
    try:
        return marker.stat().st_mtime_ns
    except FileNotFoundError:
        return None
