import numpy as np
import pytest

from climvar import DataWarning, open_data
from tests.ingest.builders import assert_values, grid, month_days

MM = {"units": "mm"}
DIRECTION = {"units": "degree", "standard_name": "wind_from_direction"}


@pytest.mark.parametrize("step", ["day", "pentad", "month"])
@pytest.mark.parametrize(("name", "per_file"), [("RAINNC", 90), ("RAINNC", 1), ("precip", 10)])
def test_running_totals_however_they_are_split(tmp_path, step, name, per_file):
    for days in np.arange(90.0 if per_file > 1 or step == "month" else 10).reshape(-1, per_file)[:31]:
        grid(tmp_path / f"{days[0]}.nc", 2 * days + 0.5, time=days, name=name, attrs=MM)
    with pytest.warns(DataWarning, match="running totals"):
        open_data(tmp_path / "*.nc", step=step)


def test_running_totals_by_month_and_with_resets(nc):
    with pytest.warns(DataWarning, match="running totals"):
        open_data(grid(nc, 2 * month_days(3), name="RAINNC", attrs=MM))
    days = np.arange(730.0)
    with pytest.warns(DataWarning, match="running totals"):
        open_data(grid(nc, (days + 92) % 365 * 2, time=days, name="precip", attrs=MM), step="year")


@pytest.mark.parametrize("name", ["RAINNC", "precip"])
def test_rain_that_is_not_added_up_passes(nc, name):
    rain = np.random.default_rng(0).gamma(0.5, 4, 365)
    attrs = MM | {"long_name": "Daily accumulated precipitation"}
    assert_values(
        open_data(grid(nc, rain, time=np.arange(365.0), name=name, attrs=attrs))[name][0], rain[:31].mean()
    )


def test_era5_land_at_midnight_only(nc):
    rain, attrs = np.random.default_rng(0).random(31) / 100, {"units": "m", "GRIB_stepType": "accum"}
    with pytest.warns(DataWarning, match="the day before"):
        open_data(grid(nc, rain, time=np.arange(31.0), name="tp", attrs=attrs))
    summed = grid(nc, rain, time=np.arange(31.0), name="tp", attrs=attrs, history="cdo daysum in.nc out.nc")
    assert_values(open_data(summed).tp, rain.mean())


@pytest.mark.parametrize(
    ("step", "per_day", "days"), [("day", 4, 2), ("week", 2, 7), ("month", 2, 31), ("year", 2, 365)]
)
def test_directions_are_averaged_on_the_circle(nc, step, per_day, days):
    time = np.arange(days * per_day) / per_day
    grid(nc, np.resize([350, 20], len(time)), time=time, attrs=DIRECTION)
    with pytest.warns(DataWarning, match="is a direction"):
        np.testing.assert_allclose(open_data(nc, step=step).v, 5, atol=1e-4)


def test_an_angle_that_is_no_direction_is_averaged_plainly(nc):
    attrs = {"units": "degree", "long_name": "wave directional spread"}
    assert_values(
        open_data(grid(nc, np.resize([10, 80, 30], 30), time=90 + np.arange(30.0), attrs=attrs)).v, 40
    )
