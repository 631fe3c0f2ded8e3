"""GRIB files as undecoded Datasets, through cfgrib."""

import logging
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from climvar.core.errors import InputError
from climvar.core.system.netcdf import NETCDF_LOCK
from climvar.ingest.formats import UNDECODED, DataFile, damaged_error


@contextmanager
def open_grib(content: DataFile, select: Mapping[str, Any]) -> Iterator[list[xr.Dataset]]:
    """A lazy Dataset for each set of variables that share their levels and times."""
    # Not every build of ecCodes is safe in threads either.
    with NETCDF_LOCK, tempfile.TemporaryDirectory(prefix="climvar-") as scratch:
        try:
            import cfgrib
            import eccodes
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"{content.label} is a GRIB file, which needs cfgrib and ecCodes: pip install 'climvar[grib]'."
            ) from error
        # By default cfgrib leaves an index beside the file, and skips damaged messages.
        backend = {"indexpath": str(Path(scratch, "{short_hash}.idx")), "errors": "raise"}

        def opened(**more: Any) -> list[xr.Dataset]:
            return cfgrib.open_datasets(str(content.path), backend_kwargs=backend | more, **UNDECODED)

        log = logging.getLogger("cfgrib.messages")  # it prints a traceback before it raises
        log.disabled, was_disabled = True, log.disabled
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                parts = opened()
                if "step" not in select and _is_one_series(parts):
                    parts = opened(time_dims=("valid_time",))
        except (eccodes.GribInternalError, EOFError, OSError, KeyError, ValueError) as error:
            raise damaged_error(content.label, f"as GRIB: {error}") from error
        finally:
            log.disabled = was_disabled
        if not parts:
            raise damaged_error(content.label, "it has no whole message")
        yield parts


def _is_one_series(parts: list[xr.Dataset]) -> bool:
    """Whether short forecasts follow one another without overlap, as those behind ERA5's rainfall do."""
    tables = [part for part in parts if "valid_time" in part.variables and part["valid_time"].ndim == 2]
    return bool(tables) and all(
        np.unique(part["valid_time"]).size == part["valid_time"].size and part["step"].max() <= 24
        for part in tables
    )
