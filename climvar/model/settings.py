"""The arguments of `fit`, checked and reduced to plain values that can be stored."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from climvar.errors import InputError, unknown, warn
from climvar.solver.estimator import Method
from climvar.space.arguments import require_between, require_whole

_CHOICES = {"method": ("acs", "lasso"), "tuning": ("cv", "bic"), "init": ("convex", "mean")}


def checked_settings(variables: Sequence[str], **arguments: Any) -> dict[str, Any]:
    """The same keys, with plain Python values."""
    settings = {
        name: value.item() if isinstance(value, np.generic) else value for name, value in arguments.items()
    }
    for name, choices in _CHOICES.items():
        if settings[name] not in choices:
            raise unknown(name, settings[name], choices)
    if settings["lags"] != "auto":
        require_whole("lags", settings["lags"], 1)
    if not isinstance(settings["pooling"], bool) and settings["pooling"] != "auto":
        raise InputError(f"pooling={settings['pooling']!r} cannot be used. Give True, False or 'auto'.")
    if not isinstance(settings["refit"], bool):
        raise InputError(f"refit={settings['refit']!r} cannot be used. Give True or False.")
    for name in ("lam", "mu", "c"):
        if settings[name] is not None:
            require_between(
                name, settings[name], np.finfo(float).max, "a number, 0 or more, or None to search for it"
            )
    if settings["method"] == "lasso" and (settings["mu"] or settings["c"] or settings["init"] == "mean"):
        raise InputError("The lasso has one penalty, lam. Leave out mu, c and init, or use method='acs'.")
    if settings["lam"] == 0 and settings["mu"]:
        warn("With lam=0, mu has no effect, since gamma can grow for free while theta shrinks. Give lam > 0.")
    return settings | {"months": _months(settings["months"]), "forbid": _pairs(settings["forbid"], variables)}


def method_of(settings: dict[str, Any]) -> Method:
    return Method(settings["method"] == "lasso", settings["init"] == "mean", settings["refit"])


def require_variable(name: str, variables: Sequence[str]) -> int:
    """The variable's position."""
    if name not in variables:
        raise unknown("variable", name, variables)
    return variables.index(name)


def require_level(level: float) -> None:
    if isinstance(level, bool) or not isinstance(level, int | float | np.floating) or not 0 < level < 1:
        raise InputError(f"level={level!r} cannot be used. Give a share between 0 and 1, such as 0.9.")


def _months(months: Any) -> list[int] | None:
    if months is None:
        return None
    listed = list(months) if isinstance(months, Iterable) else [months]
    if not listed or not all(isinstance(month, Integral) and 1 <= int(month) <= 12 for month in listed):
        raise InputError(f"months={months!r} cannot be used. Give numbers from 1 to 12, such as [12, 1, 2].")
    return [int(month) for month in listed]


def _pairs(forbid: Any, variables: Sequence[str]) -> list[tuple[str, str]] | None:
    if forbid is None:
        return None
    pairs = []
    for pair in forbid if isinstance(forbid, Iterable) else [forbid]:
        if isinstance(pair, str) or not isinstance(pair, Sequence | np.ndarray) or len(pair) != 2:
            raise InputError(
                f"forbid={forbid!r} cannot be used. Give (source, target) pairs, such as [('tmp', 'co2')]."
            )
        source, target = (variables[require_variable(name, variables)] for name in pair)
        pairs.append((source, target))
    return pairs
