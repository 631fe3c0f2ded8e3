"""Coverage in time: the steps of the result, the variables that have enough of them, and their gaps."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from climvar.core.errors import InputError, listing, warn
from climvar.core.time_axis import MONTH, YEAR
from climvar.ingest.align.time_means import completeness_rule
from climvar.ingest.fields import Field, require_memory
from climvar.ingest.time_intervals import describe_steps, whole_steps, years_of


def _names(fields: Iterable[Field]) -> str:
    return listing((repr(item.name) for item in fields), 20)


def _has_values(item: Field) -> np.ndarray:
    """For each step, whether any member or location has a value."""
    return ~np.isnan(item.values).all(axis=tuple(range(1, item.values.ndim)))


def _steps_with_values(item: Field) -> np.ndarray:
    return item.step_numbers[_has_values(item)]


def _steps_per_series(item: Field, span: np.ndarray) -> float:
    """The mean number of values in a series. Empty locations, such as sea cells, are not counted."""
    counts = (~np.isnan(item.values))[np.isin(item.step_numbers, span)].sum(axis=0)
    return float(counts.sum() / max(np.count_nonzero(counts), 1))


def span_of(fields: Sequence[Field]) -> np.ndarray:
    """The number of every step from the fields' first to their last."""
    return np.arange(
        min(item.step_numbers[0] for item in fields), max(item.step_numbers[-1] for item in fields) + 1
    )


def without_empty(fields: Sequence[Field]) -> list[Field]:
    """The fields that have any value."""
    step = fields[0].step
    empty = {item.name: item for item in fields if not _has_values(item).any()}
    partial = [item for item in empty.values() if item.notes.incomplete]
    reason = "every value is missing. Check that the region is not all sea, or all land"
    if partial:
        when = describe_steps(np.array(sorted(partial[0].notes.incomplete)), step)
        reason = (
            f"too little of {when} is there. {completeness_rule(step)}. Give the files for whole {step.name}s"
            + ("" if step.days else ", or a shorter step=")
        )
    if len(empty) == len(fields):
        raise InputError(
            f"No {'monthly value' if step == MONTH else f'value by {step.name}'} of {_names(fields)} can "
            f"be computed from {fields[0].label}: {reason}."
        )
    if empty:
        warn(f"Dropped {_names(empty.values())}: {reason}.")
    return [item for item in fields if item.name not in empty]


def well_covered(fields: Sequence[Field], span: np.ndarray, min_coverage: float) -> list[Field]:
    """Drop the variables with less than `min_coverage` times as many steps in `span` as the fullest one."""
    counts = [_steps_per_series(item, span) for item in fields]
    fullest, kept = fields[int(np.argmax(counts))], []
    for item, count in zip(fields, counts, strict=True):
        if count >= min_coverage * max(counts) and count > 0:
            kept.append(item)
            continue
        own = _steps_with_values(item)
        years = years_of(np.intersect1d(own, _steps_with_values(fullest)), item.step)
        remedy = f"years=({years[0]}, {years[-1]}) or a lower min_coverage" if years.size else "other files"
        warn(
            f"Dropped {item.name!r}: it has values for {count:.0f} {item.step.name}s where {fullest.name!r} has "
            f"{max(counts):.0f}, and a variable needs {min_coverage:.0%} of the fullest one's. It covers "
            f"{describe_steps(own, item.step)}. To keep it, try {remedy}."
        )
    step = fullest.step
    covered = {item.name: _steps_with_values(item) for item in kept}
    for one, other in combinations(covered, 2):
        if not np.intersect1d(covered[one], covered[other]).size:
            raise InputError(
                f"{one!r} ({describe_steps(covered[one], step)}) and "
                f"{other!r} ({describe_steps(covered[other], step)}) "
                f"have no {step.name} in common. Choose files or variables that overlap in time."
            )
    return kept


def without_partial_ends(fields: Sequence[Field], span: np.ndarray) -> np.ndarray:
    """`span` less a first or last step that the files only reach into, as they do into most first weeks.

    Months keep such a step, as a gap.
    """
    step = fields[0].step
    if step == MONTH:
        return span
    partial = set(span[[0, -1]].tolist()) & set().union(*(item.notes.incomplete for item in fields))
    for item in fields:
        partial -= set(_steps_with_values(item).tolist())
    if partial:
        warn(
            f"Left out {describe_steps(np.array(list(partial)), step)}: the files hold only part of that {step.name}."
        )
    return span[~np.isin(span, list(partial))]


def on_steps(item: Field, span: np.ndarray) -> Field:
    """A field with exactly the steps of `span`, in memory of its own."""
    shape = (len(span), *item.values.shape[1:])
    require_memory(len(span) * item.values[0].size, item.values.dtype, repr(item.name))
    if np.array_equal(item.step_numbers, span):
        return replace(item, values=np.require(item.values, requirements=["C", "W"]))
    values = np.full(shape, np.nan, item.values.dtype)
    inside = np.isin(item.step_numbers, span)
    values[item.step_numbers[inside] - span[0]] = item.values[inside]
    return replace(item, intervals=whole_steps(span), values=values)


def report_gaps(fields: Sequence[Field]) -> None:
    """Warn of steps that lack some days, or all values. Variables with the same gaps share a warning."""
    step = fields[0].step
    finer = "months or days" if step == YEAR else "days or hours"
    partial: dict[tuple[int, ...], list[Field]] = {}
    absent: dict[tuple[int, ...], list[Field]] = {}
    for item in fields:
        incomplete = np.isin(item.step_numbers, list(item.notes.incomplete))
        partial.setdefault(tuple(item.step_numbers[incomplete]), []).append(item)
        absent.setdefault(tuple(item.step_numbers[~_has_values(item) & ~incomplete]), []).append(item)
    for numbers, alike in partial.items():
        if numbers:
            when = describe_steps(np.array(numbers), alike[0].step)
            warn(
                f"Some {finer} of {_names(alike)} are missing in {when}. "
                f"{completeness_rule(step)}; with fewer the {step.name} is NaN."
            )
    for numbers, alike in absent.items():
        if numbers:
            when = describe_steps(np.array(numbers), alike[0].step)
            warn(
                f"No values of {_names(alike)} in {len(numbers)} of {len(alike[0].step_numbers)} {step.name}s "
                f"({when}). They are left as gaps (NaN)."
            )
