"""Refuse work that would not fit in memory, before allocating any of it."""

import os

from climvar.core.errors import InputError

DEFAULT_LIMIT_GB = 4.0
LIMIT_VARIABLE = "CLIMVAR_MEMORY_GB"


def limit_bytes() -> float:
    """The limit: the environment variable CLIMVAR_MEMORY_GB, or 4 GB."""
    text = os.environ.get(LIMIT_VARIABLE, str(DEFAULT_LIMIT_GB))
    try:
        gigabytes = float(text)
    except ValueError:
        gigabytes = 0.0
    if not gigabytes > 0:
        raise InputError(
            f"{LIMIT_VARIABLE} is {text!r}. Set it to a positive number of gigabytes, such as 16."
        )
    return gigabytes * 1e9


def require_memory(needed_bytes: float, what: str) -> None:
    """Raise if `what`, whose size the spatial graph sets, needs more than the limit."""
    limit = limit_bytes()
    if needed_bytes > limit:
        raise InputError(
            f"{what} would need about {needed_bytes / 1e9:.3g} GB, over the limit of {limit / 1e9:g} GB. "
            "Use a sparser graph, such as spatial_graph(data, neighbors=8) or a smaller radius_km=, "
            f"sample fewer locations, or raise the limit with the environment variable {LIMIT_VARIABLE}."
        )
