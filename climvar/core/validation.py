"""Checks on the numbers and names that callers pass."""

from collections.abc import Sequence
from numbers import Integral, Real

from climvar.core.errors import InputError, unknown


def require_whole(name: str, value: object, least: int) -> None:
    """Raise unless `value` is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name}={value!r} cannot be used. Give a whole number, {least} or more.")


def require_between(name: str, value: object, most: float, meaning: str) -> None:
    """Raise unless `value` is a number from 0 to `most`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most:
        raise InputError(f"{name}={value!r} cannot be used. Give {meaning}.")


def require_level(level: object) -> None:
    """Raise unless `level` is a probability strictly between 0 and 1."""
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level={level!r} cannot be used. Give a share between 0 and 1, such as 0.9.")


def require_variable(name: str, variables: Sequence[str]) -> int:
    """The position of `name` among `variables`; raise if it is not there."""
    if name not in variables:
        raise unknown("variable", name, variables)
    return variables.index(name)
