import numpy as np
import pytest
import xarray as xr

from climvar import InputError
from climvar.core.time_axis import (
    DAY,
    MONTH,
    PENTAD,
    QUARTER,
    SEASON,
    WEEK,
    TimeAxis,
    TimeStep,
    without_time_zone,
)


def axis_of(stamps, step=None):
    return TimeAxis.of(xr.Dataset(coords={"time": stamps})["time"], step)


def dates(*texts):
    return np.array(texts, "datetime64[s]")


def days(stamps):
    return [str(stamp)[:10] for stamp in stamps]


@pytest.mark.parametrize(
    ("step", "starts"),
    [
        (MONTH, ["1969-11-01", "2000-02-01", "2000-12-01"]),
        (QUARTER, ["1969-10-01", "2000-01-01", "2000-10-01"]),
        (SEASON, ["1969-09-01", "1999-12-01", "2000-12-01"]),
    ],
)
def test_a_date_belongs_to_the_step_that_starts_before_it(step, starts):
    assert days(step.start_dates(step.numbers(dates("1969-11-30", "2000-02-29", "2000-12-01")))) == starts


def test_dates_beyond_the_reach_of_nanoseconds_are_kept():
    far = dates("0001-01-01", "2300-12-01")
    np.testing.assert_array_equal(MONTH.start_dates(MONTH.numbers(far)), far)


@pytest.mark.parametrize(("calendar", "march"), [("standard", 790), ("noleap", 789), ("360_day", 780)])
def test_months_start_on_their_calendars_days(calendar, march):
    assert MONTH.start_days(np.array([26]), calendar).tolist() == [march]  # March 1972, a leap year
    assert MONTH.numbers_of_days(np.array([march - 0.5, march]), calendar).tolist() == [25, 26]


def test_an_absent_step_has_no_successor_and_is_counted():
    axis = axis_of(dates("2000-01-15", "2000-02-14", "2000-04-15", "2000-05-16"))
    assert axis.step == MONTH
    assert axis.absent_steps == 1
    assert axis.calendar_months.tolist() == [1, 2, 4, 5]
    assert axis.predecessors(1).tolist() == [-1, 0, -1, 2]
    assert axis.predecessors(2).tolist() == [-1, -1, 1, -1]


def test_a_given_step_overrides_the_spacing_of_the_stamps():
    stamps = dates("2000-01-01", "2000-07-01", "2001-01-01")
    assert axis_of(stamps).ticks.tolist() == [0, 1, 2]
    assert axis_of(stamps, QUARTER).ticks.tolist() == [0, 2, 4]


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        (dates("2000-07-01", "2000-10-01"), ["2001-01-01", "2001-04-01"]),
        (dates("1999-12-31", "2000-01-31"), ["2000-02-29", "2000-03-31"]),
        (dates("2000-02-25", "2000-02-26", "2000-02-28"), ["2000-02-29", "2000-03-01"]),
        (xr.date_range("2000-11", periods=2, freq="MS", calendar="noleap"), ["2001-01-01", "2001-02-01"]),
        (xr.date_range("2000-02-28", periods=2, calendar="360_day"), ["2000-02-30", "2000-03-01"]),
        (np.array([10, 15, 25]), ["30", "35"]),
    ],
)
def test_the_axis_continues_by_its_own_step(stamps, expected):
    assert days(axis_of(stamps).following(2)) == expected


def test_calendar_terms_span_the_monthly_means_and_a_line():
    terms = axis_of(xr.date_range("2000", periods=36, freq="MS")).calendar_terms(np.arange(36))
    for name, series in (("seasonal cycle", np.cos(np.arange(36) % 12)), ("trend", np.arange(36) - 17.5)):
        np.testing.assert_allclose(terms[name] @ terms[name].T @ series, series)
    assert list(axis_of(np.arange(5)).calendar_terms(np.arange(5))) == ["trend"]


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        ([1, 2, 2], "repeated"),
        ([0, 1, np.nan], "empty"),
        ([0, 1, 2.5], "uneven"),
        (["a", "b"], "neither dates"),
    ],
)
def test_an_unusable_axis_is_refused(stamps, message):
    with pytest.raises(InputError, match=message):
        axis_of(stamps)


def test_dropping_the_time_zone_keeps_the_local_date():
    data = xr.Dataset(coords={"time": xr.date_range("2000-03-01", periods=1, tz="Asia/Tokyo")})
    assert days(without_time_zone(data)["time"].values) == ["2000-03-01"]


@pytest.mark.parametrize("calendar", ["standard", "noleap", "all_leap", "360_day", "julian"])
@pytest.mark.parametrize("step", [DAY, PENTAD, WEEK], ids=lambda step: step.name)
def test_steps_below_a_month_hold_every_day_once_and_are_recognised(step, calendar):
    every_day = xr.date_range("1967-12-20", "1973-01-10", calendar=calendar).values
    numbers = step.numbers(every_day)
    assert set(np.diff(numbers)) <= {0, 1}
    firsts = every_day[1:][np.diff(numbers) == 1]
    assert days(step.on(calendar).start_dates(step.numbers(firsts))) == days(firsts)
    axis = axis_of(firsts[:-20])
    assert axis.step == step
    assert axis.absent_steps == 0
    assert days(axis.following(20)) == days(firsts[-20:])


def test_weeks_start_on_monday_and_the_twelfth_pentad_takes_the_leap_day():
    assert days(WEEK.start_dates(WEEK.numbers(dates("2024-01-07", "2024-01-08")))) == [
        "2024-01-01",
        "2024-01-08",
    ]
    pentads = PENTAD.numbers(dates("2000-02-25", "2000-03-01", "2000-03-02", "2000-12-31"))
    assert (pentads % 73 + 1).tolist() == [12, 12, 13, 73]


@pytest.mark.parametrize(
    ("frequency", "words"),
    [
        ("D", "3 days"),
        ("W", "3 weeks"),
        ("5D", "15 days"),  # these drift through the pentads at each leap day
        ("6h", "18 hours"),
        ("ME", "3 months"),
        ("2MS", "6 months"),
        ("QS", "3 quarters"),
        ("YE", "3 years"),
    ],
)
def test_a_lag_is_worded_in_the_unit_of_the_data(frequency, words):
    assert axis_of(xr.date_range("2000", periods=100, freq=frequency)).step.describe(3) == words


def test_steps_are_compared_by_their_length():
    assert QUARTER.same_as(SEASON)
    assert DAY.same_as(TimeStep(length=np.timedelta64(24, "h")))
    assert not DAY.same_as(WEEK)
    assert not DAY.same_as(axis_of(np.arange(3)).step)
    assert WEEK.finer_than(MONTH)
    assert not WEEK.finer_than(PENTAD)


@pytest.mark.parametrize(("frequency", "count"), [("D", 9), ("W", 9), ("10D", 9), ("QS", 4), ("YS", 1)])
def test_the_seasonal_cycle_is_orthonormal_and_spans_the_constant(frequency, count):
    axis = axis_of(xr.date_range("1800", periods=400, freq=frequency))
    cycle = axis.calendar_terms(np.arange(400))["seasonal cycle"]
    np.testing.assert_allclose(cycle.T @ cycle, np.eye(count), atol=1e-12)
    np.testing.assert_allclose(cycle @ cycle.sum(axis=0), 1)


def test_a_step_spans_its_months():
    assert axis_of(dates("2000-12-01"), SEASON).months_spanned.tolist() == [[12, 1, 2]]
    assert axis_of(dates("2000-01-31", "2000-02-01")).months_spanned.tolist() == [[1], [2]]
