"""The folder of downloads. A file there is whole and checked, and one process at a time replaces it."""

import hashlib
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pooch
from filelock import FileLock

from climvar.core.files import PARTIAL_PREFIX
from climvar.ingest.sources.addresses import Remote

CACHE_VARIABLE = "CLIMVAR_CACHE"


def cache_folder() -> Path:
    return Path(os.environ.get(CACHE_VARIABLE) or pooch.os_cache("climvar")).expanduser().absolute()


def cached_path(source: str, remote: Remote) -> Path:
    """Where a file is kept, unpacked. Another address or checksum is another file; a mirror is not."""
    identity = remote.urls[0].removesuffix(remote.name) + (remote.sha256 or "")
    folder = hashlib.sha256(identity.encode()).hexdigest()[:8]
    return cache_folder() / source / folder / remote.name.removesuffix(".gz")


def age_days(path: Path) -> float:
    return (time.time() - path.stat().st_mtime) / 86400


def is_fresh(path: Path, expires_days: float | None) -> bool:
    return path.is_file() and (expires_days is None or age_days(path) < expires_days)


@contextmanager
def workspace(target: Path) -> Iterator[Path]:
    """Lock `target`, and yield an empty folder beside it. The system frees the lock of a killed process."""
    locks = cache_folder() / ".locks"
    locks.mkdir(parents=True, exist_ok=True)
    with FileLock(locks / f"{target.parent.name}-{target.name}.lock"):
        scratch = target.with_name(PARTIAL_PREFIX + target.name)
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(parents=True)
        try:
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def keep(checked: Path, target: Path) -> None:
    """Move a file from the workspace into the cache, so that not even a power cut leaves half of it."""
    with checked.open("rb+") as file:
        os.fsync(file.fileno())
    checked.replace(target)
