import warnings

import numpy as np
import pytest
import xarray as xr

import climvar
from climvar import DataWarning, InputError
from tests.preprocess.builders import weather


def quick_fit(data, **options):
    return climvar.fit(data, lam=0.1, mu=0, pooling=False, refit=False, **options)


def test_labels_of_mixed_types_are_saved_as_text(tmp_path):
    labels = np.array(["Oban", 1, None, "Åre", 2.5, np.nan], object)
    fit = quick_fit(weather().assign_coords(location=labels, network=("location", labels)))
    fit.save(tmp_path / "fit.nc")
    loaded = climvar.load(tmp_path / "fit.nc").data
    xr.testing.assert_identical(loaded, fit.data)
    assert loaded.location.values.tolist() == ["Oban", "1", "", "Åre", "2.5", ""]


@pytest.mark.filterwarnings("ignore:The model is unstable", "ignore:The fit is unstable")
@pytest.mark.filterwarnings("ignore:The record is too short")
def test_dates_with_a_time_zone_keep_their_month():
    data = weather()
    local = data.assign_coords(time=data.indexes["time"].tz_localize("Asia/Tokyo"))
    xr.testing.assert_equal(
        quick_fit(local, months=[1, 2]).forecast(1), quick_fit(data, months=[1, 2]).forecast(1)
    )


def test_a_scenario_is_forecast_past_2300(tmp_path):
    months = np.arange("2295-01", "2301-01", dtype="datetime64[M]").astype("datetime64[s]")
    quick_fit(climvar.prepare(weather().assign_coords(time=months))).save(tmp_path / "fit.nc")
    ahead = climvar.load(tmp_path / "fit.nc").forecast(2)
    assert ahead.time.values.astype("datetime64[M]").astype(str).tolist() == ["2301-01", "2301-04"]


def test_a_forecast_that_cannot_be_restored_says_so():
    prepared = climvar.prepare(weather(), period="month")
    fit = quick_fit(prepared.assign(index=("time", np.random.default_rng(0).normal(size=71))))
    with pytest.warns(DataWarning, match="tmp, pre stay in prepared units"):
        fit.forecast(1)


def test_newer_data_in_unstated_other_units_is_noticed():
    fit, newer = (
        quick_fit(climvar.prepare(weather(), period="month", difference=False)),
        weather(seed=1).drop_attrs(),
    )
    with warnings.catch_warnings(action="error"):
        fit.forecast(1, data=newer)
    with pytest.warns(DataWarning, match="values of tmp lie far outside"):
        fit.forecast(1, data=newer.assign(tmp=newer.tmp - 273.15))


def test_a_shock_lands_only_where_it_was_meant_to():
    fit = quick_fit(weather().assign_coords(location=list("aabcde")))
    assert fit.impulse_response("tmp", 1, location=np.array([42, 262])).shock == "+1 in tmp at 42°N 98°W"
    with pytest.warns(DataWarning, match="in that order"):
        fit.impulse_response("tmp", 1, location=(-89, 42))
    with pytest.raises(InputError, match="2 locations are labelled 'a'"):
        fit.impulse_response("tmp", 1, location="a")
    with pytest.raises(InputError, match="Unknown location"):
        fit.impulse_response("tmp", 1, location=["b", "c"])


def test_the_name_step_does_not_clash_with_a_response():
    with pytest.raises(InputError, match="variable step"):
        quick_fit(weather().rename(pre="step")).impulse_response("tmp", 1)
    fit = quick_fit(weather().assign_coords(step=("location", np.arange(6))))
    assert fit.impulse_response("tmp", 1).step.values.tolist() == [0, 1]


@pytest.mark.filterwarnings("ignore:Wholly missing")
def test_a_variable_at_one_site_is_not_called_the_same_everywhere():
    data = weather()
    assert quick_fit(data.assign(pre=data.pre.where(data.location == 2))).uniform_variables == ()


def test_messages_name_the_argument_that_is_the_cause():
    with pytest.raises(InputError, match=r"only months \[7\] are fitted"):
        climvar.fit(weather(), months=[7])
    with pytest.warns(DataWarning, match="forbid rules out every link"):
        climvar.fit(weather()[["tmp"]], forbid=[("tmp", "tmp")])


def test_members_with_different_climates_are_noticed():
    data = weather("ensemble") + xr.DataArray([0, 3, 6], dims="member")
    recipe = {"period": "month", "detrend": True, "difference": False}
    with pytest.warns(DataWarning, match="between the members' means: (tmp|pre) 8.%"):  # 6 / (6 + 1)
        quick_fit(climvar.prepare(data, **recipe))
    checks = quick_fit(climvar.prepare(data - data.mean("time"), **recipe)).diagnostics()
    assert checks.set_index("check").ok["members"]


@pytest.mark.filterwarnings("ignore:The model is unstable")
def test_a_series_that_is_constant_in_the_fitted_season_is_named():
    data = weather()
    frost = data.pre.where((data.time.dt.month < 4) | (data.location != 3), 0)
    with pytest.warns(DataWarning, match=r"in months \[6, 7, 8\], and so without edges: pre at location 3\."):
        quick_fit(data.assign(pre=frost), months=[6, 7, 8])
