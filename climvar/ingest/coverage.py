"""Which months the result has, which variables have enough of them, and what to say about the gaps."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from climvar.core.errors import InputError, listing, warn
from climvar.ingest.fields import Field, require_room
from climvar.ingest.months import RULE
from climvar.ingest.steps import name_months, whole_months

MIN_COVERAGE = 0.5


def _names(fields: Iterable[Field]) -> str:
    return listing((repr(item.name) for item in fields), 20)


def _has_values(item: Field) -> np.ndarray:
    return ~np.isnan(item.values).all(axis=tuple(range(1, item.values.ndim)))


def _months_with_values(item: Field) -> np.ndarray:
    return item.months[_has_values(item)]


def _months_per_series(item: Field, span: np.ndarray) -> float:
    """Averaged over the locations that have any value, so that sea cells do not count against a variable."""
    counts = (~np.isnan(item.values))[np.isin(item.months, span)].sum(axis=0)
    return float(counts.sum() / max(np.count_nonzero(counts), 1))


def span_of(fields: Sequence[Field]) -> np.ndarray:
    """Every month from the fields' first to their last."""
    return np.arange(min(item.months[0] for item in fields), max(item.months[-1] for item in fields) + 1)


def without_empty(fields: Sequence[Field]) -> list[Field]:
    """The fields that have any value."""
    empty = {item.name: item for item in fields if not _has_values(item).any()}
    partial = [item for item in empty.values() if item.notes.incomplete]
    reason = "every value is missing. Check that the region is not all sea, or all land"
    if partial:
        months = name_months(np.array(sorted(partial[0].notes.incomplete)))
        reason = f"too little of {months} is there. {RULE}. Give the files for whole months"
    if len(empty) == len(fields):
        raise InputError(f"No monthly value of {_names(fields)} can be had from {fields[0].label}: {reason}.")
    if empty:
        warn(f"Dropped {_names(empty.values())}: {reason}.")
    return [item for item in fields if item.name not in empty]


def well_covered(fields: Sequence[Field], span: np.ndarray, min_coverage: float) -> list[Field]:
    """Drop the variables with less than `min_coverage` times as many months in `span` as the fullest one."""
    counts = [_months_per_series(item, span) for item in fields]
    fullest, kept = fields[int(np.argmax(counts))], []
    for item, count in zip(fields, counts, strict=True):
        if count >= min_coverage * max(counts) and count > 0:
            kept.append(item)
            continue
        own = _months_with_values(item)
        years = np.intersect1d(own, _months_with_values(fullest)) // 12 + 1970
        remedy = f"years=({years[0]}, {years[-1]}) or a lower min_coverage" if years.size else "other files"
        warn(
            f"Dropped {item.name!r}: it has values for {count:.0f} months where {fullest.name!r} has "
            f"{max(counts):.0f}, and a variable needs {min_coverage:.0%} of the fullest one's. It covers "
            f"{name_months(own)}. To keep it, try {remedy}."
        )
    months = {item.name: _months_with_values(item) for item in kept}
    for one, other in combinations(months, 2):
        if not np.intersect1d(months[one], months[other]).size:
            raise InputError(
                f"{one!r} ({name_months(months[one])}) and {other!r} ({name_months(months[other])}) "
                "have no month in common. Choose files or variables that overlap in time."
            )
    return kept


def on_months(item: Field, span: np.ndarray) -> Field:
    """A field with exactly these months, in memory of its own."""
    shape = (len(span), *item.values.shape[1:])
    require_room(len(span) * item.values[0].size, item.values.dtype, repr(item.name))
    if np.array_equal(item.months, span):
        return replace(item, values=np.require(item.values, requirements=["C", "W"]))
    values = np.full(shape, np.nan, item.values.dtype)
    inside = np.isin(item.months, span)
    values[item.months[inside] - span[0]] = item.values[inside]
    return replace(item, steps=whole_months(span), values=values)


def report_gaps(fields: Sequence[Field]) -> None:
    """Name the months that lack some days, or all values, once for each set of variables alike."""
    thin: dict[tuple[int, ...], list[Field]] = {}
    absent: dict[tuple[int, ...], list[Field]] = {}
    for item in fields:
        incomplete = np.isin(item.months, list(item.notes.incomplete))
        thin.setdefault(tuple(item.months[incomplete]), []).append(item)
        absent.setdefault(tuple(item.months[~_has_values(item) & ~incomplete]), []).append(item)
    for months, alike in thin.items():
        if months:
            warn(
                f"Some days or hours of {_names(alike)} are missing in {name_months(np.array(months))}. "
                f"{RULE}; with fewer the month is NaN."
            )
    for months, alike in absent.items():
        if months:
            warn(
                f"No values of {_names(alike)} in {len(months)} of {len(alike[0].months)} months "
                f"({name_months(np.array(months))}). They are left as gaps (NaN)."
            )
