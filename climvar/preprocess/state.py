"""What undoing needs, kept in each variable's attributes.

Attributes follow a variable through selection, renaming and NetCDF, and stay out of the Dataset's repr.
Selection does not cut them, so they are flat tables with a column for every cell that was prepared, and
the coordinate `undo_cell` says which column a location has.
"""

import json
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, listing
from climvar.preprocess.cubes import per_cell, require_dataset
from climvar.preprocess.recipe import Recipe
from climvar.preprocess.transform import Transform

CELL = "undo_cell"
_STEPS = "preparation"
_PREFIX = "undo_"
# These describe the original quantity, and would mislead on its anomalies.
_SET_ASIDE = ("units", "standard_name")


@dataclass(frozen=True)
class State:
    """One variable's transform, and its attributes before it.

    `levels` are the aggregated values (member, time, cell) from period `first` on. They are kept only
    where the transform loses something: the level that differences start from, or a zeroed series.
    """

    transform: Transform
    attrs: dict
    total: bool
    first: int
    levels: np.ndarray | None

    def levels_at(self, numbers: np.ndarray) -> np.ndarray:
        """The kept levels of these periods; NaN outside the record."""
        assert self.levels is not None
        rows = numbers - self.first
        inside = (rows >= 0) & (rows < self.levels.shape[1])
        return np.where(inside[:, None], self.levels.take(rows, axis=1, mode="clip"), np.nan)


def recipe_of(data: xr.Dataset) -> Recipe | None:
    """The steps that `prepare` applied to all the variables; None if there are none in common."""
    texts = {variable.attrs.get(_STEPS) for variable in data.data_vars.values()}
    return None if len(texts) != 1 or None in texts else Recipe.parse(str(texts.pop()))


def prepared_names(data: xr.Dataset) -> list[Hashable]:
    """The variables that have been through `prepare`."""
    return [name for name, variable in data.data_vars.items() if _STEPS in variable.attrs]


def require_raw(data: xr.Dataset) -> None:
    """Raise if any variable has been prepared."""
    require_dataset(data)
    if done := prepared_names(data):
        raise InputError(f"Already prepared: {listing(done)}. Start again from the monthly data.")


def require_steps(prepared: xr.Dataset) -> Recipe:
    """The steps of a Dataset that has to be a prepared one."""
    require_dataset(prepared)
    steps = recipe_of(prepared)
    if steps is None or CELL not in prepared.coords:
        plain = [name for name, variable in prepared.data_vars.items() if _STEPS not in variable.attrs]
        raise InputError(
            f"There is no record of how {listing(plain) or 'this Dataset as a whole'} was prepared. Use the "
            f"result of one call to prepare, with its attributes and its coordinate {CELL!r} intact."
        )
    return steps


def encode(state: State, data: xr.Dataset) -> dict:
    """The attributes of a prepared variable over the members and cells of `data`."""
    transform, attrs = state.transform, dict(state.attrs)
    steps = transform.steps
    record: dict = {"cells": len(transform.scale), "total": state.total, "first": state.first}
    record |= {"members": _members(data)} | {key: str(attrs[key]) for key in _SET_ASIDE if key in attrs}
    if steps.normalize:
        attrs["units"] = "1"
    if steps.deseasonalize or steps.detrend or steps.difference or steps.normalize:
        attrs.pop("standard_name", None)
    tables = {
        "position": _positions(data),
        "seasonal": transform.seasonal,
        "slope": transform.slope,
        "center": transform.center,
        "scale": transform.scale,
        "levels": state.levels,
    }
    attrs |= {_STEPS: str(steps), _PREFIX + "record": json.dumps(record)}
    return attrs | {_PREFIX + key: table.ravel() for key, table in tables.items() if table is not None}


def decode(prepared: xr.Dataset, name: Hashable) -> State:
    """A variable's state, cut to the members and cells that `prepared` has now."""
    steps, attrs = require_steps(prepared), prepared[name].attrs
    record = json.loads(attrs[_PREFIX + "record"])
    cells = per_cell(prepared, CELL).astype(int)

    def table(key: str) -> np.ndarray:
        return np.reshape(attrs[_PREFIX + key], (-1, record["cells"])).astype(float, copy=False)

    if (
        cells.max() >= record["cells"]
        or (np.abs((table("position")[:, cells] - _positions(prepared) + 180) % 360 - 180) > 1e-3).any()
        or not set(_members(prepared)) <= set(record["members"])
    ):
        raise InputError(
            f"{name} was prepared at other locations or members than it has now. "
            "Join the monthly data first, then prepare it in one call."
        )
    levels = None
    if _PREFIX + "levels" in attrs:
        members = [record["members"].index(member) for member in _members(prepared)]
        levels = table("levels")[:, cells].reshape(len(record["members"]), -1, len(cells))[members]

    original = {
        key: value
        for key, value in attrs.items()
        if not key.startswith(_PREFIX) and key not in (_STEPS, "units")
    }
    original |= {key: record[key] for key in _SET_ASIDE if key in record}
    transform = Transform(steps, table("seasonal"), table("slope")[0], table("center")[0], table("scale")[0])
    return State(transform.at(cells), original, record["total"], record["first"], levels)


def _positions(data: xr.Dataset) -> np.ndarray:
    return np.array([per_cell(data, "lat"), per_cell(data, "lon")], dtype=float)


def _members(data: xr.Dataset) -> list[str]:
    return [str(label) for label in np.ravel(data["member"])] if "member" in data.coords else [""]
