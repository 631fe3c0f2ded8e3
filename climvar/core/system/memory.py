"""Refuse work that would not fit in memory, before allocating any of it."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from climvar.core.errors import InputError

LIMIT_VARIABLE = "CLIMVAR_MEMORY_GB"
_USABLE_SHARE = 0.85  # the system and Python need the rest
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def limit_bytes() -> float:
    """The environment variable CLIMVAR_MEMORY_GB, or else most of what the machine, container or batch job has."""
    text = os.environ.get(LIMIT_VARIABLE)
    if text is None:
        import psutil

        return _USABLE_SHARE * min([psutil.virtual_memory().total, *_cgroup_limits()])
    try:
        gigabytes = float(text)
    except ValueError:
        gigabytes = 0.0
    if not gigabytes > 0:
        raise InputError(
            f"{LIMIT_VARIABLE} is {text!r}. Set it to a positive number of gigabytes, such as 16."
        )
    return gigabytes * 1e9


def require_memory(needed_bytes: float, what: str, remedies: Sequence[str]) -> None:
    """Raise if `what` needs more than the limit. `remedies` are the ways to need less that are still open."""
    limit = limit_bytes()
    if needed_bytes > limit:
        more = (
            f"raise {LIMIT_VARIABLE}, which sets that limit"
            if LIMIT_VARIABLE in os.environ
            else f"use a machine with more memory ({LIMIT_VARIABLE} overrides the limit)"
        )
        advice = ", ".join([*remedies, f"or {more}"])
        raise InputError(
            f"{what} would need about {needed_bytes / 1e9:.3g} GB, over the limit of {limit / 1e9:.3g} GB. "
            f"{advice[0].upper()}{advice[1:]}."
        )


def _cgroup_limits() -> list[int]:
    """On Linux, the memory limits of this process' control groups and of those above them, in versions 1 and 2."""
    limits, lines = [], []
    with suppress(OSError):
        lines = _OWN_CGROUPS.read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers == "" or "memory" in controllers.split(","):
            root, name = (
                (_CGROUPS / "memory", "memory.limit_in_bytes") if controllers else (_CGROUPS, "memory.max")
            )
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # absent, or "max"
                    limits.append(int((root / folder / name).read_text()))
    return limits
