"""The fit file: one NetCDF-4 file, with the estimates at its root and the rest in groups (docs/fit-file.md)."""

import errno
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from climvar.core.errors import InputError
from climvar.core.files import atomic_path
from climvar.model import attributes
from climvar.space import SpatialGraph
from climvar.version import __version__

FORMAT_VERSION = 1
_GRAPH_ARRAYS = {
    "lat": "location",
    "lon": "location",
    "indptr": "bound",
    "indices": "edge",
    "distance_km": "edge",
    "dissimilarity": "edge",
}
_GRAPH_FACTS = ("max_distance_km", "weights", "rule")
_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,100}")

Parts = tuple[xr.Dataset, SpatialGraph, xr.Dataset, pd.DataFrame, dict[str, Any], xr.Dataset | None]


def write(
    path: str | os.PathLike[str],
    data: xr.Dataset,
    graph: SpatialGraph,
    estimates: xr.Dataset,
    curve: pd.DataFrame,
    record: dict[str, Any],
    uncertainty: xr.Dataset | None,
) -> None:
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file, such as {Path(path) / 'fit.nc'}.")
    header = {
        "title": "climvar fit",
        "climvar_format_version": FORMAT_VERSION,
        "climvar_version": __version__,
        "record": attributes.dumps(record),
    }
    graph_arrays = {name: (dim, getattr(graph, name)) for name, dim in _GRAPH_ARRAYS.items()}
    groups = {
        None: estimates.assign_attrs(header),
        "data": _with_plain_names(data),
        "graph": xr.Dataset(graph_arrays, attrs={name: getattr(graph, name) for name in _GRAPH_FACTS}),
        "tuning": xr.Dataset({name: ("candidate", column.to_numpy()) for name, column in curve.items()}),
    }
    if uncertainty is not None:
        groups["uncertainty"] = uncertainty
    try:
        with atomic_path(path) as scratch:
            for group, dataset in groups.items():
                numeric = [
                    name
                    for name, variable in dataset.data_vars.items()
                    if variable.dtype.kind in "fiu" and variable.ndim and variable.size
                ]
                # The checksum turns a damaged number into an error rather than a wrong result.
                encoding = {name: {"zlib": True, "complevel": 1, "fletcher32": True} for name in numeric}
                dataset.drop_encoding().to_netcdf(
                    scratch, mode="a" if group else "w", group=group, engine="netcdf4", encoding=encoding
                )
    except RuntimeError as error:  # how the NetCDF library reports a full disk
        raise OSError(
            errno.ENOSPC, f"Could not write it ({error}). Check that the disk has room", str(path)
        ) from error


def read(path: str | os.PathLike[str]) -> Parts:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give the path of a fit written by Fit.save or climvar fit.")
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as root:
            _require_known_format(path, root.attrs)
        return _read_groups(path)
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path} may not be read. Check its permissions.") from None
    except (OSError, RuntimeError, LookupError, ValueError, AttributeError, TypeError) as error:
        raise InputError(
            f"{path} is damaged, or is not a climvar fit. Copy it again, or fit again."
        ) from error


def _require_known_format(path: Path, header: dict[Any, Any]) -> None:
    version = header.get("climvar_format_version")
    if version is None:
        raise InputError(
            f"{path} is NetCDF, but not a climvar fit. Fit it first, with climvar fit or climvar.fit."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from climvar {header.get('climvar_version')}; this release "
            f"reads up to {FORMAT_VERSION}. Upgrade climvar."
        )


def _read_groups(path: Path) -> Parts:
    # Seconds reach dates that nanoseconds cannot; units such as "days" must stay numbers.
    times = xr.coders.CFDatetimeCoder(time_unit="s")
    opened = xr.open_groups(path, engine="netcdf4", decode_times=times, decode_timedelta=False)
    try:
        groups = {name: group.load().drop_encoding() for name, group in opened.items()}
    finally:
        for group in opened.values():
            group.close()
    estimates, stored = groups["/"], groups["/graph"]
    record = attributes.loads(estimates.attrs["record"])
    estimates.attrs = {}
    if lacking := {
        "gamma",
        "theta",
        "p_value",
        "q_value",
        "objective",
        "mean",
        "source_mean",
        "residual",
    } - set(estimates):
        raise KeyError(lacking)
    facts: dict[str, Any] = {name: stored[name].values for name in _GRAPH_ARRAYS}
    facts |= {name: stored.attrs[name] for name in _GRAPH_FACTS} | {
        "max_distance_km": float(stored.max_distance_km)
    }
    graph = SpatialGraph(**facts)
    curve = pd.DataFrame({name: column.values for name, column in groups["/tuning"].items()})
    return _with_own_names(groups["/data"]), graph, estimates, curve, record, groups.get("/uncertainty")


def _with_plain_names(data: xr.Dataset) -> xr.Dataset:
    """NetCDF refuses some names and most attribute types, so the true ones go into one JSON attribute."""
    variables, described = {}, {}
    for position, (name, variable) in enumerate(data.variables.items()):
        stored = str(name) if _PLAIN_NAME.fullmatch(str(name)) else f"_variable_{position}"
        shown = {
            key: value for key in ("units", "long_name") if isinstance(value := variable.attrs.get(key), str)
        }
        if variable.dtype.kind in "MmO" or " since " in shown.get("units", ""):
            shown.pop("units", None)
        variables[stored] = xr.Variable(variable.dims, variable.values, shown)
        described[stored] = {
            "name": str(name),
            "coordinate": name in data.coords,
            "attrs": variable.attrs,
            "dtype": variable.values.dtype.str,
        }
    plain = xr.Dataset(
        variables, attrs={"described": attributes.dumps({"attrs": data.attrs, "variables": described})}
    )
    return plain.set_coords([stored for stored, facts in described.items() if facts["coordinate"]])


def _with_own_names(plain: xr.Dataset) -> xr.Dataset:
    described = attributes.loads(plain.attrs["described"])
    variables: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    for stored, facts in described["variables"].items():
        values = plain[stored].values.astype(facts["dtype"], copy=False)
        (coords if facts["coordinate"] else variables)[facts["name"]] = xr.Variable(
            plain[stored].dims, values, facts["attrs"]
        )
    return xr.Dataset(variables, coords, described["attrs"])
