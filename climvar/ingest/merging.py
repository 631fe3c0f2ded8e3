"""The parts of one variable, from any number of files, as one field of whole months."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from climvar.core.errors import InputError, listing, warn
from climvar.core.units import per_step, same_units
from climvar.ingest.fields import Field
from climvar.ingest.months import Averager
from climvar.ingest.places import Place, unite
from climvar.ingest.rows import Rows, Sheet, merge_rows
from climvar.ingest.steps import UNKNOWN, WHOLE, name_months, whole_months, with_lengths


def merge_parts(parts: Sequence[Field], *, aligned: bool) -> Field:
    """Join parts by month, member and place. `aligned` says that grids share their cells."""
    parts = [_as_rate(part) for part in _settle_lone_steps(parts)]
    first = parts[0]
    _require_same_units(parts)
    place, slots = unite([(part.label, part.place) for part in parts], aligned=aligned)
    members = all_members(parts)
    shape = (1 if members is None else len(members), *place.shape)
    whole, loose = [], []
    for part, cells in zip(parts, slots, strict=True):
        if part.members is None:
            part = with_members(part, members)
        slot = _slot(part, members, place, cells)
        is_whole = part.steps["length"] == WHOLE
        if is_whole.all():
            whole.append(Sheet(part.label, part.steps, part.values, slot))
        else:
            whole.append(Sheet(part.label, part.steps[is_whole], part.values[is_whole], slot))
            loose.append(Sheet(part.label, part.steps[~is_whole], part.values[~is_whole], slot))
    rows = merge_rows(first.name, whole, shape)
    averager = Averager(any(part.notes.is_accumulation for part in parts))
    if loose:
        rows = _filled_from(rows, averager(merge_rows(first.name, loose, shape), final=True), averager)
    attrs = {key: value for part in reversed(parts) for key, value in part.attrs.items()}
    incomplete = frozenset(averager.incomplete).union(*(part.notes.incomplete for part in parts))
    notes = replace(first.notes, incomplete=incomplete)
    return Field(first.name, first.label, *rows, place, members, attrs, notes)


def _slot(
    part: Field, members: np.ndarray | None, place: Place, cells: np.ndarray | None
) -> np.ndarray | None:
    """Where a part's values go among all members and cells; None if they fill them in order."""
    own = np.zeros(1, int) if members is None else _member_positions(part, members)
    if cells is None and (members is None or np.array_equal(own, np.arange(len(members)))):
        return None
    return (own[:, None] * place.size + (np.arange(place.size) if cells is None else cells)).ravel()


def _member_positions(item: Field, members: np.ndarray) -> np.ndarray:
    return np.array(
        [members.tolist().index(label) for label in np.asarray(item.members, members.dtype).tolist()]
    )


def _filled_from(rows: Rows, spare: Rows, averager: Averager) -> Rows:
    """Months that one file held whole come before months pieced together."""
    months = np.union1d(rows[0]["month"], spare[0]["month"])
    values = np.full((len(months), *rows[1].shape[1:]), np.nan, rows[1].dtype)
    values[np.searchsorted(months, rows[0]["month"])] = rows[1]
    at = np.searchsorted(months, spare[0]["month"])
    gaps = np.isnan(values[at])
    averager.incomplete -= {int(month) for month, row in zip(months[at], gaps, strict=True) if not row.any()}
    values[at] = np.where(gaps, spare[1], values[at])
    return whole_months(months), values


def _settle_lone_steps(parts: Sequence[Field]) -> list[Field]:
    """Files of one step each are months, unless their dates show that they are days or hours."""
    lone = [part for part in parts if part.notes.step_days == UNKNOWN]
    if not lone:
        return list(parts)
    steps = np.concatenate([part.steps for part in lone])
    days = steps["month"].astype("M8[M]").astype("M8[D]").astype(float) + steps["start"]
    gaps = np.diff(np.unique(np.floor(days)))
    if len(np.unique(days)) > 1 and (not gaps.size or np.median(gaps) < 26):
        steps = with_lengths(steps, days)
    else:
        day = steps["start"].astype(int) + 1
        if not gaps.size and day[0] not in (1, 14, 15, 16, 17, steps["month_days"][0]):
            warn(
                f"{lone[0].label} has one time step, on day {day[0]} of {name_months(steps['month'])}. "
                "It was taken for the whole month: if it is a daily file, give the other days' files too."
            )
        steps = whole_months(steps["month"])
    settled = []
    for at, part in enumerate(lone):
        length = float(steps["length"][at])
        notes = replace(
            part.notes, step_days=length, is_accumulation=part.notes.is_accumulation and length != WHOLE
        )
        values = part.values / length if notes.is_accumulation and length > 1 else part.values
        settled.append(replace(part, steps=steps[at : at + 1], values=values, notes=notes))
    return [part for part in parts if part.notes.step_days != UNKNOWN] + settled


def _as_rate(part: Field) -> Field:
    if not (part.notes.is_accumulation and "units" in part.attrs):
        return part
    return replace(part, attrs={**part.attrs, "units": per_step(part.attrs["units"], part.notes.step_days)})


def _require_same_units(parts: Sequence[Field]) -> None:
    labels = {part.attrs["units"]: part.label for part in reversed(parts) if part.attrs.get("units")}
    spellings = list(labels)
    for units in spellings[1:]:
        if not same_units(units, spellings[0]):
            raise InputError(
                f"{parts[0].name!r} is in {units!r} in {labels[units]} but in {spellings[0]!r} in "
                f"{labels[spellings[0]]}. Convert one file; or, if they are different quantities, rename one."
            )


def label_members(parts: Sequence[Field]) -> list[Field]:
    """Where files hold different realisations of one variable in the same month, make each a member."""
    seen: dict[str, dict[str, set[int]]] = {}
    for part in parts:
        if part.notes.member is not None:
            seen.setdefault(part.name, {}).setdefault(part.notes.member, set()).update(part.months.tolist())
    labels = {
        label
        for months in seen.values()
        if sum(map(len, months.values())) > len(set().union(*months.values()))
        for label in months
    }
    return [
        replace(part, members=np.array([part.notes.member]))
        if part.members is None and part.notes.member in labels
        else part
        for part in parts
    ]


def all_members(fields: Sequence[Field]) -> np.ndarray | None:
    """Every member that any of the fields has, in the order met."""
    lists = [item.members for item in fields if item.members is not None]
    if not lists:
        return None
    numeric = all(members.dtype.kind in "iuf" for members in lists)
    labels = [label if numeric else str(label) for members in lists for label in members.tolist()]
    return np.array(list(dict.fromkeys(labels)))


def with_members(item: Field, members: np.ndarray | None) -> Field:
    """A field for all the members. One that has none, such as a forcing, is the same in each."""
    if members is None or (item.members is not None and np.array_equal(item.members, members)):
        return item
    shape = (len(item.steps), len(members), *item.place.shape)
    if item.members is None:
        return replace(item, values=np.broadcast_to(item.values, shape), members=members)
    if lacking := np.delete(members, _member_positions(item, members)).tolist():
        warn(f"{item.name!r} has no values for the members {listing(lacking)}. They are left as gaps (NaN).")
    values = np.full(shape, np.nan, item.values.dtype)
    values[:, _member_positions(item, members)] = item.values
    return replace(item, values=values, members=members)
