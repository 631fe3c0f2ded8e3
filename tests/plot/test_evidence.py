"""Tuning, skill, intervals and forecasts."""

import numpy as np
import pytest
import xarray as xr

import climvar
from climvar import plot
from tests.plot.fits import AWKWARD, one_way, planted, quick_fit
from tests.plot.looking import assert_legible, marks, words


@pytest.fixture(scope="module")
def raw():
    data = planted(AWKWARD[:4])
    data[AWKWARD[2]][:, 4] = 0
    return data + 280


@pytest.fixture(scope="module")
def fit(raw):
    fit = climvar.fit(climvar.prepare(raw, period="month", difference=False), threads=1)
    fit.bootstrap(5)
    return fit


def test_the_tuning_curve_marks_the_choice(fit):
    ax = plot.tuning(fit)
    chosen = fit.tuning_curve.query("chosen")[["lam", "score"]]
    np.testing.assert_allclose(marks(ax, "chosen")[0].get_offsets(), chosen)
    shown = sum(len(line.get_xdata()) for line in ax.lines) + sum(
        len(dots.get_offsets()) for dots in ax.collections
    )
    assert shown == len(fit.tuning_curve) + 1
    assert_legible(ax)
    assert "Nothing was searched" in words(plot.tuning(one_way(2)))


def test_skill_is_green_where_the_model_wins(fit):
    errors = fit.skill.sel(variable=AWKWARD[2]).dropna("location")
    wins = (errors["model"] < errors["ar1"]).values
    ax = plot.skill(fit, AWKWARD[2])
    assert f"at {wins.sum()} of 4 locations" in words(ax)
    assert "constant" in words(ax)
    colors = marks(plot.skill(fit, AWKWARD[1]), "discs")[0].get_facecolor()
    assert (colors[:, 1] > colors[:, 0]).all()
    assert_legible(ax)


def test_intervals_are_those_of_the_links(fit):
    ax = plot.intervals(fit)
    link = fit.links().set_index(["source", "target"]).loc[AWKWARD[:2]]
    row = [label.get_text() for label in ax.get_yticklabels()].index(r"<b>x</b> → \$a_\$")
    expected = [(link["effect_low"], row), (link["effect_high"], row)]
    np.testing.assert_allclose(marks(ax, "intervals")[0].get_segments()[row], expected)
    assert_legible(ax)


def test_intervals_of_an_empty_fit():
    fit = quick_fit(planted(("a",)), lam=99)
    fit.bootstrap(3)
    assert "No links" in words(plot.intervals(fit))


def test_a_forecast_continues_the_record_in_its_units(fit, raw):
    name = AWKWARD[1]
    ax, ahead = plot.forecast(fit, name, 6, location=2, level=0.8), fit.forecast(6, level=0.8).sel(location=2)
    np.testing.assert_allclose(marks(ax, "observed")[0].get_ydata(), raw[name][-24:, 2])
    np.testing.assert_allclose(marks(ax, "forecast")[0].get_ydata(), ahead[name])
    band = marks(ax, "interval")[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (ahead[f"{name}_lower"].min(), ahead[f"{name}_upper"].max())
    assert "80% interval" in words(ax)
    assert_legible(ax)


@pytest.mark.parametrize(
    "time",
    [np.arange(150), xr.date_range("2001", periods=150, freq="MS", calendar="noleap", use_cftime=True)],
)
def test_a_forecast_of_an_ensemble_on_any_clock(time):
    data = xr.concat([planted(("a",), seed=seed) for seed in (0, 1)], "member").assign_coords(time=time)
    ax = plot.forecast(quick_fit(data), "a", 1)
    assert len(marks(ax, "observed")) == len(marks(ax, "forecast")) == 2
    assert_legible(ax)
