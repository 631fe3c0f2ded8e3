"""Small fits with planted links, made once."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import climvar

PLAINS = ((35, -100), (37, -97), (40, -103), (42, -99), (33, -94))
AWKWARD = (
    "<b>x</b>",
    "$a_$",
    "_under",
    "surface_downwelling_shortwave_flux_in_air",
    "a $5 or $6 b",
    "Ozon ü",
)
SHORT = tuple(f"V{number}" for number in range(14))
LONG = tuple(f"{'near_surface_' * (number % 2)}quantity_{number}" for number in range(20))


def planted(names, places=PLAINS, steps=150, seed=0):
    """Each variable is autocorrelated, and every second one is driven by the one before, with alternating sign."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((len(names), steps, len(places)))
    followers = np.arange(1, len(names), 2)
    for step in range(1, steps):
        values[:, step] += 0.4 * values[:, step - 1]
        values[followers, step] += 0.5 * (-1) ** (followers // 2)[:, None] * values[followers - 1, step - 1]
    lat, lon = np.array(places, dtype=float).T
    return xr.Dataset(
        {
            name: (("time", "location"), series, {"units": "K"})
            for name, series in zip(names, values, strict=True)
        },
        {
            "time": xr.date_range("2001-01", periods=steps, freq="MS"),
            "location": np.arange(len(places)),
            "lat": ("location", lat),
            "lon": ("location", lon),
        },
    )


def quick_fit(data, graph=None, **options):
    settings = {"lam": 0.12 * np.sqrt(data.sizes["location"]) * 3, "mu": 0, "pooling": False, "threads": 1}
    return climvar.fit(data, graph or climvar.spatial_graph(data, cutoff=0.7), **settings | options)


@cache
def fit_of(names, places=PLAINS, **options):
    return quick_fit(planted(names, places), **options)


@cache
def one_way(lam):
    """x drives y at one location, and nothing else happens."""
    noise = np.random.default_rng(0).standard_normal((200, 2))
    data = planted(("x", "y"), PLAINS[:1], steps=200)
    data.x[:, 0], data.y[:, 0] = noise[:, 0], 0.1 * noise[:, 1]
    data.y.values[1:, 0] += 0.8 * noise[:-1, 0]
    return quick_fit(data, lam=lam, refit=False)


@cache
def unselected_link():
    """The link of `one_way` has evidence, but the penalty is too large for anything to be selected."""
    with pytest.warns(climvar.DataWarning, match="model is empty"):
        return one_way.__wrapped__(2)


def empty_fit(names=("a", "b"), lags=2):
    with pytest.warns(climvar.DataWarning, match="model is empty"):
        return quick_fit(planted(names), lags=lags, lam=99)


def patterned(places, pattern, steps=300):
    """White noise in which x drives y by `pattern`, a number for each place."""
    data = planted(("x", "y"), places, steps)
    data.x.values[:], data.y.values[:] = np.random.default_rng(1).standard_normal((2, steps, len(places)))
    data.y.values[1:] += np.asarray(pattern) * data.x.values[:-1]
    return data


def local_fit(data, **options):
    return quick_fit(data, climvar.spatial_graph(data, radius_km=1), **{"lam": 0.01} | options)


@cache
def driven():
    """The index `nino` drives y, with opposite signs in two halves of the map, at a significance level of 0.01."""
    places = [(30 + number, -110 + number**2 % 17) for number in range(10)]
    data = patterned(places, 0)
    data["nino"] = data["x"].isel(location=0, drop=True).roll(time=100)
    data.y.values[1:] += np.outer(data.nino[:-1], np.repeat([0.6, -0.6], 5))
    data["y"] += 0.7 * data["x"]
    return local_fit(data[["nino", "x", "y"]], drivers=["nino"], significance=0.01, lam=0.5)


def remote_link(places):
    """x at the first place drives y at the second, and nothing else."""
    data = planted(("x", "unused", "y"), places)[["x", "y"]]
    data.y.values[1:, 1] += 2 * data.x.values[:-1, 0]
    mask = np.zeros((len(places),) * 2, bool)
    mask[1, 0] = True
    return quick_fit(data, climvar.spatial_graph(data, mask=mask), lam=0.1)
