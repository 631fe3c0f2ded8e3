"""Variables whose plain mean misleads: running totals, and directions."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from climvar.core.errors import warn
from climvar.core.units import angle_unit, is_accumulation, same_units
from climvar.ingest.fields import Field, TotalKind

_WRF_TOTALS = re.compile(
    r"(RAIN|SNOW|GRAUPEL|HAIL)(C|NC|SH)|(SF|UD)ROFF|AC(SNO[WM]|HFX|LHF|GRDFLX|[SL]W(UP|DN)[TB]C?)"
)
_TOTAL_WORDS = re.compile(r"cumulat|running (total|sum)|since (the )?(start|begin|init|simulation|model)")
_DIRECTION_WORDS = re.compile(r"direction|bearing|azimuth|heading|dir\b|\b(wd|mwd|dd|drct)\d*\b")
_NOT_A_DIRECTION = re.compile(r"spread|width|deviation")
# Rain that is not added up falls about as often as it rises. These many rises in excess show a running total.
_RISES: dict[TotalKind, int] = {"running": 1, "called accumulated": 5, "ECMWF": 20, "amount": 20}
_RISES_OF_MONTHS = 30
_RISES_PER_RESET = 5


def _words(name: str, attrs: Mapping[Any, Any]) -> str:
    texts = (attrs.get(key, "") for key in ("long_name", "standard_name", "description"))
    return " ".join([name, *map(str, texts)]).lower().replace("_", " ")


def full_circle(name: str, attrs: Mapping[Any, Any]) -> float | None:
    """360, or 2π, if the variable is a direction."""
    words, units = _words(name, attrs), str(attrs.get("units", "")).strip().lower()
    if not _DIRECTION_WORDS.search(words) or _NOT_A_DIRECTION.search(words):
        return None
    if angle_unit(units) == "radian":
        return 2 * np.pi
    return 360.0 if angle_unit(units) or (not units and re.search(r"wind|wave|wdir", words)) else None


def total_kind(name: str, attrs: Mapping[Any, Any], history: str) -> TotalKind | None:
    """What a variable's description says about its being a running total; None if it cannot be one."""
    if _WRF_TOTALS.fullmatch(name.upper()):
        return "running"
    words = _words(name, attrs)
    if not is_accumulation(name, attrs):
        return "called accumulated" if _TOTAL_WORDS.search(words) else None
    from_ecmwf = attrs.get("GRIB_stepType") == "accum" or "grib_to_netcdf" in history
    is_summed = re.search(
        r"day(sum|mean)|daily|time: *(sum|mean)", f"{history} {attrs.get('cell_methods')} {words}"
    )
    if (from_ecmwf or (name == "tp" and same_units(str(attrs.get("units", "")), "m"))) and not is_summed:
        return "ECMWF"
    return "called accumulated" if _TOTAL_WORDS.search(words) else "amount"


def warn_of_misleading_means(parts: Sequence[Field]) -> None:
    """Look at one variable's parts together, since a file may hold a single time."""
    first = parts[0]
    what = f"{first.name!r} in {first.label}"
    if first.notes.full_circle:
        warn(
            f"{what} is a direction. Time steps are averaged as directions here, but regridding, `prepare` and "
            "`fit` take 359° and 1° to be far apart. Use its eastward and northward components instead."
        )
    traces = [part.notes.trace for part in parts if part.notes.trace is not None]
    if not traces or first.notes.total_kind is None:
        return
    trace = pd.concat(traces).groupby(level=0).mean().dropna()
    days, kind = trace.index.to_numpy(), first.notes.total_kind
    if _keeps_rising(days, trace.to_numpy(), kind):
        warn(
            f"{what} keeps rising, like the running totals of WRF and ERA5-Land. Its values are then not "
            "amounts per step: difference the steps first, or use the monthly product."
        )
    elif kind == "ECMWF" and len(days) > 1 and np.diff(days).min() == 1 and not (days % 1).any():
        warn(
            f"{what} has only 00 UTC steps. In ERA5-Land these running totals hold the day before, and in ERA5 its "
            "last hour, but each was dated by its stamp. Unless they are daily sums already, move them a day back."
        )


def _keeps_rising(days: np.ndarray, means: np.ndarray, kind: TotalKind) -> bool:
    """Whether a series falls only at rare resets, or only in the first step after midnight."""
    if len(days) < 2:
        return kind == "running"
    changes, noise = np.diff(means), 1e-6 * np.abs(means).max()
    rises, falls = changes > noise, changes < -noise
    spacing = np.median(np.diff(days))
    if spacing < 1:
        falls &= (days[:-1] % 1 > 1e-6) | (changes > -0.01 * means[:-1])
        falls &= changes < -1e-4 * np.abs(means).max()  # packing makes a steady total flicker
    if kind == "running" and not falls.any():
        return bool(rises.any())
    if spacing > 20 and kind in ("amount", "ECMWF"):  # a rainy season also builds up over months
        return bool(rises.sum() >= _RISES_OF_MONTHS and not falls.any())
    return bool(rises.sum() >= _RISES[kind] + _RISES_PER_RESET * falls.sum())
