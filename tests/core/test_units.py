import pytest

from climvar.core.units import is_accumulation, is_daily_accumulation, per_step, same_units


@pytest.mark.parametrize(
    "one, other",
    [
        ("degC", "degrees Celsius"),
        ("kg m-2 s-1", "kg/m²/s"),
        ("mm/d", "mm per day"),
        ("mb", "hPa"),
        ("1", ""),
    ],
)
def test_spellings_of_one_unit_agree(one, other):
    assert same_units(one, other)


@pytest.mark.parametrize("one, other", [("degC", "K"), ("mm", "mm/day"), ("Pa", "hPa"), ("m s-1", "m s")])
def test_different_units_do_not_agree(one, other):
    assert not same_units(one, other)


@pytest.mark.parametrize(
    "name, attrs, expected",
    [
        ("pre", {"units": "mm"}, True),
        ("pre", {"units": "mm/day"}, False),
        ("x", {"cell_methods": "time: sum"}, True),
        ("ssr", {"units": "J m**-2", "long_name": "Surface net solar radiation"}, True),
        ("pw", {"units": "kg m-2", "long_name": "Precipitable water"}, False),
        ("height", {"units": "m"}, False),
    ],
)
def test_totals_are_told_from_states_and_rates(name, attrs, expected):
    assert is_accumulation(name, attrs) is expected


@pytest.mark.parametrize(
    "attrs, history, expected",
    [
        ({"units": "m", "GRIB_stepType": "avgad"}, "", True),
        ({"units": "m"}, "grib_to_netcdf", True),
        ({"units": "m"}, "cdo monsum; grib_to_netcdf", False),
        ({"units": "m"}, "", False),
    ],
)
def test_era5_monthly_means_of_daily_totals(attrs, history, expected):
    assert is_daily_accumulation("tp", attrs, history) is expected


@pytest.mark.parametrize(
    "units, days, expected",
    [("mm", 10, "mm/day"), ("mm", 1 / 24, "mm/hour"), ("mm", 0.25, "mm/step"), ("mm s-1", 1, "mm s-1")],
)
def test_the_mean_of_totals_is_a_rate(units, days, expected):
    assert per_step(units, days) == expected
