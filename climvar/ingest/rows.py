"""Time steps from several files or blocks as one sorted series, with repeats checked."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from climvar.core.errors import InputError
from climvar.ingest.fields import require_room
from climvar.ingest.steps import name_months, step_keys

_AGREEMENT = 2e-5  # of the largest value: what packing into 16 bits can lose

Rows = tuple[np.ndarray, np.ndarray]  # steps, and values with time as their first axis


class Sheet(NamedTuple):
    """Rows from one file. `slot` says where their values go in a flattened row of the result."""

    label: str
    steps: np.ndarray
    values: np.ndarray
    slot: np.ndarray | None = None


def merge_rows(name: str, sheets: Sequence[Sheet], shape: tuple[int, ...]) -> Rows:
    """Rows of `shape`, sorted in time. A repeated step is kept once, provided that its values agree."""
    steps = np.concatenate([sheet.steps for sheet in sheets])
    _, first, back = np.unique(step_keys(steps), return_index=True, return_inverse=True)
    if len(sheets) == 1 and sheets[0].slot is None and np.array_equal(back, np.arange(len(back))):
        return steps, sheets[0].values.reshape(len(steps), *shape)
    dtype = np.result_type(*{sheet.values.dtype for sheet in sheets})
    require_room(len(first) * math.prod(shape), dtype, repr(name))
    merged = np.full((len(first), math.prod(shape)), np.nan, dtype)
    rows_of = np.split(back, np.cumsum([len(sheet.steps) for sheet in sheets]))
    for sheet, rows in zip(sheets, rows_of, strict=False):
        todo = np.arange(len(rows))
        while todo.size:  # more than once only if the sheet repeats a step
            at, now = np.unique(rows[todo], return_index=True)
            cells = at if sheet.slot is None else np.ix_(at, sheet.slot)
            old, new = merged[cells], sheet.values[todo[now]].reshape(len(at), -1)
            clashes = np.argwhere(np.abs(old - new) > _AGREEMENT * np.nanmax(np.abs(new), initial=0))
            if clashes.size:
                row, cell = (
                    at[clashes[0, 0]],
                    clashes[0, 1] if sheet.slot is None else sheet.slot[clashes[0, 1]],
                )
                earlier = next(
                    other.label
                    for other, its_rows in zip(sheets, rows_of, strict=False)
                    if row in its_rows and (other.slot is None or cell in other.slot)
                )
                raise _conflict(name, name_months(steps["month"][first[[row]]]), earlier, sheet.label)
            merged[cells] = np.where(np.isnan(old), new, old)
            todo = np.delete(todo, now)
    return steps[first], merged.reshape(len(first), *shape)


def _conflict(name: str, month: str, one: str, other: str) -> InputError:
    if one == other:
        return InputError(
            f"{one} has different values of {name!r} for the same time step in {month}. "
            "Remove the repeated steps, or check the file's calendar."
        )
    return InputError(
        f"{one} and {other} both hold {name!r} for {month}, with different values. Leave one out; or, "
        "if they are different quantities, rename one (in a pipeline file, with `rename`)."
    )
