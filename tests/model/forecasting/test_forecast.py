import numpy as np
import pytest
import xarray as xr
from statsmodels.tsa.api import VAR

import climvar
from climvar import DataWarning, InputError
from tests.solver.explicit import PLAIN, centred, dataset, problem


def flat(result, names, suffix=""):
    return np.hstack([result[name + suffix].values for name in names])


@pytest.mark.parametrize("lags", [1, 2])
def test_with_no_penalty_and_a_full_graph_it_is_statsmodels_var(lags):
    data = problem(0, m=2, p=3, steps=2000)[0]
    fit = climvar.fit(data, climvar.spatial_graph(data, cutoff=1.0), lags=lags, lam=0, mu=0, **PLAIN)
    values, mean = centred(data).reshape(2000, -1), flat(data.mean("time"), data)
    peer = VAR(values).fit(lags, trend="n")
    centre, lower, upper = peer.forecast_interval(values[-lags:], 5, alpha=0.2)
    ours = fit.forecast(5, level=0.8)
    np.testing.assert_allclose(flat(ours, data), centre + mean, atol=1e-9)
    np.testing.assert_allclose(
        flat(ours, data, "_upper") - flat(ours, data, "_lower"), upper - lower, rtol=0.02
    )
    responses = peer.irf(6).irfs
    np.testing.assert_allclose(
        flat(fit.impulse_response("v1", 6, location=2), data), responses[:, :, 5], atol=1e-9
    )
    np.testing.assert_allclose(
        flat(fit.impulse_response("v0", 6), data), responses[:, :, :3].sum(axis=2), atol=1e-9
    )
    place = (float(data["lat"][2]) + 0.01, float(data["lon"][2]))
    assert fit.impulse_response("v1", 2, location=place).identical(fit.impulse_response("v1", 2, location=2))
    assert fit.spectral_radius == pytest.approx(1 / np.abs(peer.roots).min())


@pytest.fixture(scope="module")
def weather():
    """A seasonal cycle and a trend in kelvin, over persistent anomalies."""
    noise = np.random.default_rng(0).standard_normal((480, 2, 60))
    for t in range(1, 480):
        noise[t] += 0.6 * noise[t - 1]
    data = dataset(noise, ["tmp", "sst"])
    data = (
        280
        + 3 * data
        + 10 * np.cos(data["time"].dt.month * np.pi / 6)
        + xr.DataArray(np.arange(480) * 0.002, dims="time")
    )
    data["tmp"].attrs["units"] = data["sst"].attrs["units"] = "K"
    return data


@pytest.mark.parametrize(
    "recipe", [{"period": "month", "difference": False, "detrend": True}, {"period": "month"}, {}]
)
def test_intervals_in_original_units_cover_newer_data(weather, recipe):
    panel = climvar.prepare(weather.isel(time=slice(240)), **recipe)
    fit = climvar.fit(panel, climvar.spatial_graph(panel, neighbors=1))
    truth = climvar.prepare(
        weather,
        period=recipe.get("period", "quarter"),
        deseasonalize=False,
        difference=False,
        normalize=False,
    )
    inside = []
    for end in range(240, 330, 6):
        forecast = fit.forecast(
            2, data=weather.isel(time=slice(end - 24, end), location=slice(None, None, -1))
        )
        assert forecast["time"][0] == weather["time"][end]
        assert forecast["tmp_lower"].units == "K"
        actual = flat(truth.sel(time=forecast["time"]), weather)
        inside.append(
            (flat(forecast, weather, "_lower") < actual) & (actual < flat(forecast, weather, "_upper"))
        )
    np.testing.assert_allclose(np.mean(inside, axis=(0, 2)), 0.9, atol=0.03)
    xr.testing.assert_allclose(fit.forecast(2), fit.forecast(2, data=weather.isel(time=slice(240))))


@pytest.mark.filterwarnings("ignore:Left out 1966-09")
def test_newer_data_must_match_the_fit(weather):
    some = weather.isel(location=slice(4))
    panel = climvar.prepare(some)
    fit = climvar.fit(panel.isel(time=slice(100)))
    assert fit.forecast(1, data=panel)["time"].dt.year == 1990
    for data, message in (
        (climvar.prepare(some.isel(time=slice(200, None))), "another preparation"),
        (some.drop_vars("sst"), "lacks sst"),
        (some.isel(location=[0, 1]), "every location"),
    ):
        with pytest.raises(InputError, match=message):
            fit.forecast(1, data=data)


def test_a_missing_starting_value_is_bridged_by_the_model_and_named():
    data, graph = problem(0)
    fit, holed = climvar.fit(data, graph), data.where(data["time"] < data["time"][-1])
    with pytest.warns(DataWarning, match="starts from missing values of v0, v1, v2"):
        bridged = fit.forecast(1, data=holed)
    np.testing.assert_allclose(bridged["v1"][0], fit.forecast(2, data=data.isel(time=slice(-1)))["v1"][1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(0), "steps=0"),
        (lambda fit: fit.forecast(1, level=90), "level=90"),
        (lambda fit: fit.impulse_response("rain", 2), "Unknown variable"),
        (lambda fit: fit.impulse_response("v0", 2, location="Oslo"), "Unknown location"),
        (lambda fit: fit.transition(2), "lag=2"),
        (lambda fit: fit.edges("v0", "rain"), "Unknown variable"),
        (lambda fit: fit.bootstrap(0), "n=0"),
        (lambda fit: fit.bootstrap(10, block=70), "block=70"),
    ],
)
def test_a_bad_question_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call(climvar.fit(*problem(0)))
