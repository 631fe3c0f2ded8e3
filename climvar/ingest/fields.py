"""One variable on its way from a file to the result, and how it travels inside a Dataset."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from climvar.core.errors import InputError
from climvar.core.memory import LIMIT_VARIABLE, limit_bytes
from climvar.core.time_axis import MONTH
from climvar.ingest.places import Place
from climvar.ingest.steps import WHOLE, whole_months

_NOTES = "_reading_notes"
_STEP_PARTS = ("start", "length", "month_days")


@dataclass(frozen=True)
class Notes:
    """What reading a file found out that only matters once all files are in."""

    left_out: str | None = None  # why it has nothing in the region or the years
    has_place: bool = True  # False for a global or zonal series
    member: str | None = None  # the one realisation that the file holds
    is_accumulation: bool = False
    step_days: float = WHOLE  # the usual step of the file
    incomplete: frozenset[int] = frozenset()  # months in which some steps were missing
    is_mesh: bool = False  # points that are the cells of a curvilinear grid
    regridded_from: float | None = None  # the spacing in degrees of the source grid


@dataclass(frozen=True)
class Field:
    """`values` is (step, member, *place.shape). The member axis has length 1 if `members` is None."""

    name: str
    label: str
    steps: np.ndarray
    values: np.ndarray
    place: Place
    members: np.ndarray | None = None
    attrs: dict[str, Any] = field(default_factory=dict)
    notes: Notes = Notes()

    @property
    def months(self) -> np.ndarray:
        return self.steps["month"]

    @classmethod
    def of(cls, label: str, array: xr.DataArray) -> "Field":
        """A variable of a piece."""
        place, attrs = Place.of(array), dict(array.attrs)
        notes = attrs.pop(_NOTES, Notes())
        members = array["member"].values if "member" in array.dims else None
        values = array.variable.set_dims(("time", "member", *place.dims)).values
        steps = whole_months(array["time"].values.astype("M8[M]").astype(int))
        for part in _STEP_PARTS:
            if f"_step_{part}" in array.coords:
                steps[part] = array[f"_step_{part}"].values
        floats = values if values.dtype.kind == "f" else values.astype(float)
        return cls(str(array.name), label, steps, floats, place, members, attrs, notes)


def to_dataset(fields: Sequence[Field], *, finished: bool) -> xr.Dataset:
    """Fields that share their steps. Unless `finished`, the Dataset carries notes and partial months."""
    steps = fields[0].steps
    coords: dict[str, Any] = {"time": MONTH.start_dates(steps["month"])}
    if (steps["length"] != WHOLE).any():
        coords |= {f"_step_{part}": ("time", steps[part]) for part in _STEP_PARTS}
    variables = {}
    for item in fields:
        attrs = item.attrs if finished else {**item.attrs, _NOTES: item.notes}
        coords |= item.place.coords()
        if item.members is None:
            variables[item.name] = (("time", *item.place.dims), item.values[:, 0], attrs)
        else:
            coords["member"] = item.members
            variables[item.name] = (("member", "time", *item.place.dims), item.values.swapaxes(0, 1), attrs)
    return xr.Dataset(variables, coords)


def require_room(count: float, dtype: np.dtype, what: str) -> None:
    """Refuse to load more values than the memory limit allows."""
    needed, limit = count * dtype.itemsize, limit_bytes()
    if needed > limit:
        raise InputError(
            f"{what} would take {needed / 1e9:.3g} GB, over the limit of {limit / 1e9:g} GB. "
            f"Ask for less with region=, years=, variables= or resolution=, or raise {LIMIT_VARIABLE}."
        )
