"""Data that looks real but has no links between its variables."""

import numpy as np
import xarray as xr

from climvar.core.errors import InputError
from climvar.core.validation import require_whole
from climvar.model.panel import checked_panel, read_clock
from climvar.preprocess import recipe_of


def link_free_copy(data: xr.Dataset, *, seed: int = 0) -> xr.Dataset:
    """A copy of monthly (time, location) data in which no variable drives another: what chance alone would give.

    Each variable's anomalies get their own random Fourier phases, the same at all its locations. Seasonal means,
    trends, spectra, the correlation between places and the gaps stay as they were. Use it before `prepare`.

    >>> from climvar import simulate
    >>> data = simulate(locations=10, variables=2, steps=120).data
    >>> bool(abs(link_free_copy(data).x1.std() / data.x1.std() - 1) < 0.05)
    True
    """
    require_whole("seed", seed, 0)
    panel = checked_panel(data)
    clock = read_clock(panel)
    if clock.months is None or recipe_of(panel) or clock.ticks[-1] + 1 != len(clock.ticks):
        raise InputError(
            "A link-free copy needs dated data with no absent steps, before prepare. Pass what sample_locations gave."
        )
    count, rng = len(clock.ticks), np.random.default_rng(seed)
    regular = np.hstack(list(clock.regular_terms(np.arange(count)).values()))
    copies = {}
    for name, series in panel.items():
        values = series.values.reshape(-1, count, panel.sizes["location"]).astype(float)
        present = ~np.isnan(values)
        gram = np.einsum("kts,ta,tb->ksab", present.astype(float), regular, regular, optimize=True)
        slopes = np.linalg.pinv(gram, hermitian=True) @ (np.nan_to_num(values).mT @ regular)[..., None]
        expected = regular @ slopes[..., 0].mT
        turns = np.exp(2j * np.pi * rng.random((len(values), count // 2 + 1, 1)))
        turns[:, [0, -1] if count % 2 == 0 else 0] = 1.0  # these must stay real
        shuffled = np.fft.irfft(np.fft.rfft(np.nan_to_num(values - expected), axis=1) * turns, count, axis=1)
        constant = np.fmax.reduce(values, axis=1, keepdims=True) == np.fmin.reduce(
            values, axis=1, keepdims=True
        )
        copies[name] = series.copy(
            data=np.where(present & ~constant, expected + shuffled, values).reshape(series.shape)
        )
    return panel.assign(copies)
