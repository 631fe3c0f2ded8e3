"""Line up monthly pieces."""

from collections.abc import Sequence

import xarray as xr


def combine(datasets: Sequence[tuple[str, xr.Dataset]], *, resolution: float | None = None) -> xr.Dataset:
    """Merge labelled monthly pieces by month and place."""
    return xr.merge([data for _, data in datasets], join="outer", compat="no_conflicts")
