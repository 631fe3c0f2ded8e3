"""The groups of a NetCDF file or a Zarr store, as one Dataset."""

from collections.abc import Mapping
from pathlib import PurePosixPath

import xarray as xr

from climvar.core.errors import InputError, listing, unknown, warn


def join_groups(groups: Mapping[str, xr.Dataset], chosen: object, label: str) -> xr.Dataset:
    """The variables of all groups, or of the `chosen` one with the coordinates that it inherits.

    A group that clashes with one above it is left out. Groups that clash side by side need a choice.
    """
    paths = {PurePosixPath("/", name): group for name, group in groups.items()}
    filled = sorted((path for path in paths if paths[path].variables), key=lambda path: len(path.parts))
    if not filled:
        raise InputError(f"{label} holds no variables. Download or copy it again.")
    if len(filled) == 1 and filled[0].name == "":
        return paths[filled[0]]
    if chosen is not None:
        if (own := PurePosixPath("/", str(chosen))) not in filled:
            raise unknown("group", chosen, filled)
        filled = [own, *(path for path in own.parents if path in filled)]
        paths |= {path: _without_series(paths[path]) for path in filled[1:]}
    joined, read = xr.Dataset(attrs=paths[PurePosixPath("/")].attrs), []
    for path in filled:
        group = paths[path]
        if not _clashes(joined, group):
            joined = joined.assign(group.variables)
            joined.attrs = group.attrs | joined.attrs
            read += [path] if _without_series(group).variables.keys() != group.variables.keys() else []
        elif chosen is None:
            remedy = f"select={{'group': {str(path)!r}}}"
            if not any(above in read for above in path.parents):
                raise InputError(
                    f"{label} has groups that do not fit together ({listing(filled)}). Choose one, as in {remedy}."
                )
            warn(f"Left out of {label}, as it clashes with the group above: {path}. Read it with {remedy}.")
    return joined


def _without_series(group: xr.Dataset) -> xr.Dataset:
    """A group's coordinates, bounds and grid mappings."""
    bounds = {variable.attrs.get("bounds") for variable in group.variables.values()}
    return group.drop_vars(
        name
        for name, variable in group.data_vars.items()
        if variable.ndim and name not in bounds and not str(name).lower().startswith(("lat", "lon", "time"))
    )


def _clashes(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Whether a dimension has two lengths, or a name two meanings. Fields are not read to find out."""
    if any(one.sizes.get(dim, size) != size for dim, size in other.sizes.items()):
        return True
    return any(
        mine.ndim > 2
        or not mine.equals(theirs)
        or str(mine.attrs.get("units")) != str(theirs.attrs.get("units"))
        for name, mine in one.variables.items()
        if (theirs := other.variables.get(name)) is not None
    )
