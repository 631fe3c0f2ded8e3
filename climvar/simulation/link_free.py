"""Data that looks real but has no links between its variables."""

from typing import Literal

import numpy as np
import xarray as xr

from climvar.core.errors import InputError, unknown, warn
from climvar.core.validation import require_whole
from climvar.model.panel import checked_panel, time_axis_of
from climvar.preprocess import recipe_of
from climvar.simulation.own_past import fit_own_past, neighbourhood_means
from climvar.space.grids import grid_of, is_grid

_KINDS = ("phases", "own_past")


def link_free_copy(
    data: xr.Dataset, *, seed: int = 0, kind: Literal["phases", "own_past"] = "phases"
) -> xr.Dataset:
    """A copy of data in which no variable drives another: what chance alone would give.

    The seasonal cycle, trends, the correlation between places and the gaps stay as they were. Use it before `prepare`.

    Parameters
    ----------
    data : xarray.Dataset
        ([member,] time, location) or a grid, with dates and no absent steps.
    seed : int
        The same seed gives the same copy.
    kind : {"phases", "own_past"}
        "phases" gives each variable's anomalies their own random Fourier phases, the same at all its locations, and
        so keeps their spectra. "own_past" predicts each variable from its own past alone, and rebuilds it from the
        real residuals, with one random sign a step for all variables and places. That keeps the correlation between
        variables within a step and the seasonal variance, and so is the harder test of a method.

    Returns
    -------
    xarray.Dataset
        Of the same shape, in the same units.

    References
    ----------
    Prichard and Theiler (1994), "Generating surrogate data for time series with several simultaneously measured
    variables".

    Examples
    --------
    >>> from climvar import simulate
    >>> data = simulate(locations=10, variables=2, steps=120).data
    >>> bool(abs(link_free_copy(data).x1.std() / data.x1.std() - 1) < 0.05)
    True
    """
    require_whole("seed", seed, 0)
    if kind not in _KINDS:
        raise unknown("kind", kind, _KINDS)
    panel = checked_panel(data)
    time = time_axis_of(panel)
    if time.calendar_months is None or recipe_of(panel) or time.absent_steps:
        raise InputError(
            "A link-free copy needs dated data with no absent steps, before prepare. Pass what sample_locations gave."
        )
    count, rng = len(time), np.random.default_rng(seed)
    terms = np.hstack(list(time.calendar_terms(np.arange(count)).values()))
    if kind == "own_past":
        around, signs = (
            neighbourhood_means(panel),
            rng.choice([-1, 1], (panel.sizes.get("member", 1), count, 1)),
        )
    copies = {}
    for name, series in panel.items():
        values = series.values.reshape(-1, count, panel.sizes["location"]).astype(float)
        present = ~np.isnan(values)
        gram = np.einsum("kts,ta,tb->ksab", present.astype(float), terms, terms, optimize=True)
        slopes = np.linalg.pinv(gram, hermitian=True) @ (np.nan_to_num(values).mT @ terms)[..., None]
        expected = terms @ slopes[..., 0].mT
        constant = np.fmax.reduce(values, axis=1, keepdims=True) == np.fmin.reduce(
            values, axis=1, keepdims=True
        )
        if kind == "own_past":
            surrogate = fit_own_past(np.where(constant, np.nan, values - expected), around).rebuild(signs)
        else:
            surrogate = _with_random_phases(np.nan_to_num(values - expected), rng)
        copies[name] = series.copy(
            data=np.where(present & ~constant, expected + surrogate, values).reshape(series.shape)
        )
    copy = panel.assign(copies)
    if not is_grid(data):
        return copy
    grid, remarks = grid_of(data)
    for remark in remarks:
        warn(remark)
    return grid.unstack(copy, all_coords=True)


def _with_random_phases(anomalies: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    members, count, _ = anomalies.shape
    phases = np.exp(2j * np.pi * rng.random((members, count // 2 + 1, 1)))
    phases[:, [0, -1] if count % 2 == 0 else 0] = 1.0  # frequency 0 and the Nyquist frequency must stay real
    return np.fft.irfft(np.fft.rfft(anomalies, axis=1) * phases, count, axis=1)
