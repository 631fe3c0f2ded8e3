"""The fit file: one NetCDF-4 file, with the estimates at its root and the rest in groups (docs/fit-file.md)."""

import base64
import errno
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climvar.core.errors import InputError
from climvar.core.files import atomic_path
from climvar.model.fitted import FittedModel
from climvar.model.panel import time_axis_of
from climvar.model.settings import FitSettings
from climvar.solver.estimator import Penalties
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
_REQUIRED = {"gamma", "theta", "p_value", "q_value", "objective", "mean", "source_mean", "residual"}


def write(path: str | os.PathLike[str], model: FittedModel, uncertainty: xr.Dataset | None) -> None:
    """Write a fit and its bootstrap, atomically."""
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file, such as {Path(path) / 'fit.nc'}.")
    graph = model.graph
    record = {
        "settings": model.settings.stored(),
        "penalties": model.penalty_values,
        "pooled": model.penalties.pooled,
        "converged": model.converged,
        "spectral_radius": model.spectral_radius,
        "left_out": list(model.left_out),
        "notes": list(model.notes),
    }
    header = {
        "title": "climvar fit",
        "climvar_format_version": FORMAT_VERSION,
        "climvar_version": __version__,
        "record": _to_json(record),
    }
    graph_arrays = {name: (dim, getattr(graph, name)) for name, dim in _GRAPH_ARRAYS.items()}
    groups = {
        None: model.estimates.assign_attrs(header),
        "data": _with_plain_names(model.data),
        "graph": xr.Dataset(graph_arrays, attrs={name: getattr(graph, name) for name in _GRAPH_FACTS}),
        "tuning": xr.Dataset(
            {name: ("candidate", column.to_numpy()) for name, column in model.tuning_curve.items()}
        ),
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


def read(path: str | os.PathLike[str]) -> tuple[FittedModel, xr.Dataset | None]:
    """The fit and the bootstrap that `write` stored, in this release or an earlier one."""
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


def _read_groups(path: Path) -> tuple[FittedModel, xr.Dataset | None]:
    # Seconds reach dates that nanoseconds cannot; units such as "days" must stay numbers.
    times = xr.coders.CFDatetimeCoder(time_unit="s")
    opened = xr.open_groups(path, engine="netcdf4", decode_times=times, decode_timedelta=False)
    try:
        groups = {name: group.load().drop_encoding() for name, group in opened.items()}
    finally:
        for group in opened.values():
            group.close()
    estimates, stored = groups["/"], groups["/graph"]
    record = _from_json(estimates.attrs["record"])
    estimates.attrs = {}
    if lacking := _REQUIRED - set(estimates):
        raise KeyError(lacking)
    facts: dict[str, Any] = {name: stored[name].values for name in _GRAPH_ARRAYS}
    facts |= {name: stored.attrs[name] for name in _GRAPH_FACTS} | {
        "max_distance_km": float(stored.max_distance_km)
    }
    graph = SpatialGraph(**facts)
    curve = pd.DataFrame({name: column.values for name, column in groups["/tuning"].items()})
    data = _with_own_names(groups["/data"])
    model = FittedModel(
        data=data,
        graph=graph,
        time=time_axis_of(data),
        estimates=estimates,
        tuning_curve=curve,
        settings=FitSettings(**record["settings"]),
        penalties=Penalties(record["pooled"], **record["penalties"]),
        converged=record["converged"],
        spectral_radius=record["spectral_radius"],
        left_out=tuple(record["left_out"]),
        notes=tuple(record["notes"]),
    )
    return model, groups.get("/uncertainty")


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
        variables, attrs={"described": _to_json({"attrs": data.attrs, "variables": described})}
    )
    return plain.set_coords([stored for stored, facts in described.items() if facts["coordinate"]])


def _with_own_names(plain: xr.Dataset) -> xr.Dataset:
    described = _from_json(plain.attrs["described"])
    variables: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    for stored, facts in described["variables"].items():
        values = plain[stored].values.astype(facts["dtype"], copy=False)
        (coords if facts["coordinate"] else variables)[facts["name"]] = xr.Variable(
            plain[stored].dims, values, facts["attrs"]
        )
    return xr.Dataset(variables, coords, described["attrs"])


def _to_json(value: Any) -> str:
    """JSON that keeps Python and NumPy types, which NetCDF attributes cannot. Other values become their str().

    >>> _from_json(_to_json({"seed": None, "how": {"pre": ("sum", False)}}))
    {'seed': None, 'how': {'pre': ('sum', False)}}
    """
    return json.dumps(_tagged(value))


def _from_json(text: str) -> Any:
    return json.loads(text, object_hook=_untagged)


def _tagged(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind not in "biufMm":
            return _tagged(value.tolist())
        content = base64.b64encode(value.tobytes()).decode()
        return {"$array": [value.dtype.str, value.shape, content]}
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _tagged(item) for key, item in value.items()}
        return {"$pairs": [[_tagged(key), _tagged(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        items = [_tagged(item) for item in value]
        return items if isinstance(value, list) else {"$tuple": items}
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _untagged(value: dict[str, Any]) -> Any:
    if "$array" in value:
        dtype, shape, content = value["$array"]
        return np.frombuffer(base64.b64decode(content), dtype).reshape(shape).copy()[()]
    if "$pairs" in value:
        return dict(value["$pairs"])
    return tuple(value["$tuple"]) if "$tuple" in value else value
