import numpy as np
import pytest
import xarray as xr
from scipy import signal, special

import climvar
from climvar.model.forecasting import forecast_errors
from tests.solver.explicit import dataset

pytestmark = pytest.mark.filterwarnings("ignore:The model is empty", "ignore:Tuning chose")
LEADS = [0, 3, 11]


def series(memory, months, places, seed=0):
    noise = np.random.default_rng(seed).standard_normal((months, 1, places))
    return dataset(signal.lfilter([1], [1, -memory], noise, axis=0), ["x"])


def fitted(data, **recipe):
    panel = climvar.prepare(data, **recipe)
    return climvar.fit(panel, climvar.spatial_graph(panel, neighbors=1))


def deviations(fit, steps=12):
    forecast = fit.forecast(steps)
    return (forecast["x_upper"] - forecast["x"]) / special.ndtri(0.95)


@pytest.mark.parametrize("years", [8, 30])
@pytest.mark.parametrize("memory", [0.0, 0.8, 1.0])
def test_the_default_recipes_intervals_cover_at_every_lead(memory, years):
    data = series(memory, 12 * (years + 3), 600)
    forecast = fitted(data.isel(time=slice(-36))).forecast(12)
    truth = data["x"].resample(time="QS").mean()
    inside = (forecast["x_lower"] < truth) & (truth < forecast["x_upper"])
    np.testing.assert_allclose(inside.mean("location")[LEADS], 0.9, atol=0.05)


@pytest.mark.filterwarnings("ignore:Missing values")
@pytest.mark.parametrize(
    ("memory", "variances"),
    # Differenced white noise has a slope of -1/2, which leaves 2 - 2w + 2w² with w = (1 - (-1/2)^h) / 3.
    [(0.0, [1.5, 1.57, 1.556]), (1.0, [1, 4, 12])],
)
@pytest.mark.parametrize("awkward", ["no", "gaps", "members"])
def test_errors_in_levels_have_their_closed_form(memory, variances, awkward):
    data = series(memory, 1200, 30)
    if awkward == "gaps":
        data["x"].values[:-2][np.random.default_rng(1).random((1198, 30)) < 0.03] = np.nan
    if awkward == "members":
        data = xr.concat(
            [series(memory, 600, 30, seed).assign_coords(data.drop_dims("time").coords) for seed in (0, 1)],
            "member",
        )
    found = deviations(fitted(data, period="month", deseasonalize=False)) ** 2
    np.testing.assert_allclose(found.mean(set(found.dims) - {"time"})[LEADS], variances, rtol=0.07)


def test_a_season_of_differences_is_judged_within_that_season():
    data = series(0.0, 1205, 30)
    data = data * xr.where(data["time"].dt.month.isin([4, 5, 6, 7, 8]), 1, 5)
    panel = climvar.prepare(data, period="month")
    fit = climvar.fit(panel, climvar.spatial_graph(panel, neighbors=1), months=[6, 7, 8])
    np.testing.assert_allclose((deviations(fit, 3) ** 2).mean("location"), [1.5, 1.625, 1.53], rtol=0.1)


@pytest.mark.parametrize("difference", [False, True])
def test_intervals_follow_a_seasonal_spread(difference):
    data = series(0.0, 1200, 20)
    spread = 2 ** np.cos(data["time"].dt.month * np.pi / 6)
    fit = fitted(data * spread, period="month", difference=difference, normalize="seasonal")
    found = deviations(fit).mean("location").values
    if difference:  # the error also holds half of each of the last two values, which are winter's
        np.testing.assert_allclose(found[[5, 11]], np.sqrt(np.array([0.25, 4]) + 2.1), rtol=0.25)
    else:
        np.testing.assert_allclose(found, spread[:12], rtol=0.05)


@pytest.mark.parametrize("difference", [False, True])
def test_working_in_pieces_changes_nothing(difference, monkeypatch):
    fit = fitted(series(0.5, 240, 6), difference=difference)
    whole = fit.forecast(5)
    monkeypatch.setattr(forecast_errors, "_VALUES_AT_ONCE", 40)
    xr.testing.assert_allclose(fit.forecast(5), whole)
