"""Stand-ins for a file system that refuses locks."""

import os
import shutil
import subprocess
import sys

import pytest

REFUSALS = [37, 38, 95, 524]
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's error numbers and its loader")

_SOURCE = r"""
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>
int flock(int fd, int operation) {
    char link[64], path[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (readlink(link, path, sizeof path - 1) > 0 && strstr(path, getenv("NO_LOCKS_IN"))) {
        errno = atoi(getenv("NO_LOCKS_ERRNO"));
        return -1;
    }
    return syscall(SYS_flock, fd, operation);
}
"""


def refuse_locks(monkeypatch, number):
    """Make `flock` fail for Python code in this process."""

    def flock(file, operation):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)


def environment_without_locks(scratch, folder, number):
    """For a new process in which `flock` fails within `folder`, for C libraries too."""
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    library = scratch / "no_locks.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=_SOURCE.encode(), check=True)
    environment = {name: value for name, value in os.environ.items() if name != "HDF5_USE_FILE_LOCKING"}
    return environment | {
        "LD_PRELOAD": str(library),
        "NO_LOCKS_IN": str(folder),
        "NO_LOCKS_ERRNO": str(number),
    }
