import numpy as np
import pytest
import xarray as xr

import climvar
from tests.model.forecasting.test_forecast_errors import fitted, series

pytestmark = pytest.mark.filterwarnings("ignore:The model is empty", "ignore:Tuning chose")


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_differenced_data_is_scored_in_levels(memory):
    skill = fitted(series(memory, 2400, 10), period="month", normalize=False).skill.mean()
    changes, slope = 2 / (1 + memory), (memory - 1) / 2
    assert float(skill["model"]) == pytest.approx(changes * (1 - slope**2), rel=0.04)
    assert float(skill["ar1"]) == pytest.approx(1, rel=0.04)
    assert float(skill["climatology"]) == pytest.approx(1 / (1 - memory**2), rel=0.06)


def test_white_noise_fails_the_skill_check_under_the_default_recipe():
    check = fitted(series(0.0, 1200, 10)).diagnostics().set_index("check").loc["skill against climatology"]
    assert not check["ok"]
    assert float(check["finding"].split()[4]) == pytest.approx(1.5, abs=0.08)
    assert "anomalies" in check["advice"]


@pytest.mark.filterwarnings("ignore:Missing values")
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_daily_climatology_is_a_smooth_cycle(calendar):
    data = series(0.0, 1500, 5).assign_coords(time=xr.date_range("1999", periods=1500, calendar=calendar))
    data = data + 30 * np.cos(2 * np.pi * data["time"].dt.decimal_year)
    data["x"][100:400, 0] = np.nan
    np.testing.assert_allclose(climvar.fit(data).skill["climatology"], 1, atol=0.15)
