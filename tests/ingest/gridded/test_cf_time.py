import cftime
import numpy as np
import pytest
import xarray as xr

from climvar import DataWarning, InputError, open_data
from tests.ingest.builders import DAYS, assert_values, grid, month_days, months, write

Q1 = ["2001-01", "2001-02", "2001-03"]


def test_counts_in_days_stay_numbers_also_after_saving(nc, other):
    open_data(grid(nc, np.float32([0, 12.5, 31]), attrs={"units": "days"})).to_netcdf(other)
    data = open_data(other)
    assert (data.v.dtype, data.v.units, months(data)) == (np.float32, "days", Q1)
    assert data.v.sum() == 43.5


@pytest.mark.parametrize(
    ("stamps", "units", "calendar"),
    [
        ([492.5, 493.5, 494.5], "months since 1960-01-01", "360"),
        ([492, 493, 494], "months since 1960-01-01", "standard"),
        ([0, 1, 2], "Months since 2001-1-31", "gregorian"),
        ([0, 1, 2], "months since 2001-01", "standard"),
        ([1, 1.083, 1.167], "years since 2000-01-01", "noleap"),
        ([0, 31, 59], "days since 2001-01-01T00:00:00+10:00", "standard"),
        ([0, 30.99999, 59.00001], DAYS, "standard"),
        ([0, 30.4375, 60.875], DAYS, "standard"),
        ([30.99999, 58.99999, 89.99999], DAYS, "standard"),
        ([0, 31, 59], DAYS, "NO_LEAP"),
        ([730852, 730883, 730911], "days since 0000-01-01", "standard"),
        ([17531688, 17532432, 17533104], "hours since 1-1-1 00:00:0.0", "standard"),
        (np.int64([0, 31, 59]) * 86400 * 10**9, "nanoseconds since 2001-01-01", "standard"),
        ([20010101, 20010201, 20010301], "", "standard"),
        ([20010116.5, 20010215, 20010316.5], "day as %Y%m%d.%f", "proleptic_gregorian"),
        ([200101, 200102, 200103], "", "standard"),
        ([2001.042, 2001.125, 2001.208], "year A.D.", "standard"),
        (["2001-01-15", "2001-02-15", "2001-03-15"], "", "standard"),
    ],
)
def test_time_units(nc, stamps, units, calendar):
    data = open_data(grid(nc, [1, 2, 3], time=stamps, time_attrs={"units": units, "calendar": calendar}))
    assert months(data) == Q1
    assert_values(data.v, [1, 2, 3])


def test_calendars_and_stamps_merge_by_month(tmp_path):
    kinds = [
        ("standard", [0, 31, 59]),
        ("standard", [30, 58, 89]),
        ("noleap", [15.5, 45, 74.5]),
        ("360_day", [29, 59, 89]),
    ]
    for name, (calendar, stamps) in zip("abcd", kinds, strict=True):
        grid(tmp_path / f"{name}.nc", [1, 2, 3], name=name, time=stamps, time_attrs={"calendar": calendar})
    data = open_data(tmp_path / "*.nc")
    assert months(data) == Q1
    assert_values(data.to_array(), [1, 2, 3] * 4)


@pytest.mark.parametrize(
    "calendar", ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]
)
@pytest.mark.parametrize("year", [3, 1899, 2299])
def test_daily_means_agree_with_cftime(nc, calendar, year):
    units, stamps = f"hours since {year}-01-01", np.arange(800) * 24.0 + 12
    values = np.random.default_rng(year).normal(size=800)
    dates = np.array([f"{d.year:04}-{d.month:02}" for d in cftime.num2date(stamps, units, calendar)])
    grid(nc, values, time=stamps, time_attrs={"units": units, "calendar": calendar})
    data = open_data(nc, years=(year, year + 1))
    assert months(data) == sorted(set(dates))[:24]
    assert_values(data.v, [values[dates == month].mean() for month in months(data)])


@pytest.mark.parametrize("dims", ["time nv", "nv time"])
def test_bounds_override_stamps_at_the_end_of_the_month(nc, dims):
    edges = np.array([[0.0, 31], [31, 59], [59, 90]])
    extra = {"tb": (dims, edges if dims == "time nv" else edges.T)}
    data = open_data(grid(nc, [1, 2, 3], time=edges[:, 1], time_attrs={"bounds": "tb"}, extra=extra))
    assert (months(data), list(data)) == (Q1, ["v"])


def test_days_stamped_at_their_end(nc):
    ends = np.arange(1.0, 60)
    extra = {"time_bnds": ("time nv", np.column_stack([ends - 1, ends]))}
    assert_values(open_data(grid(nc, ends, time=ends, extra=extra)).v, [16, 45.5])


def test_bounds_that_contradict_their_stamps_are_ignored(nc):
    extra = {"time_bnds": ("time nv", [[400.0, 430], [430, 460], [460, 490]])}
    with pytest.warns(DataWarning, match="stamps alone"):
        assert months(open_data(grid(nc, [1, 2, 3], extra=extra))) == Q1


def test_lost_bounds_of_an_end_stamped_year_are_pointed_out(nc):
    with pytest.warns(DataWarning, match="a month late"):
        open_data(grid(nc, np.arange(12), start="2001-02", time_attrs={"bounds": "time_bnds"}))


def test_unsorted_and_repeated_steps(nc, other):
    grid(nc, [3, 1, 2, 1], time=[59.0, 0, 31, 0])
    assert_values(open_data([grid(other, [3, 4, 5], start="2001-03"), nc]).v, [1, 2, 3, 4, 5])
    with pytest.raises(InputError, match=r"b\.nc and .*a\.nc both hold 'v' for 2001-03"):
        open_data([grid(other, [9, 4, 5], start="2001-03"), nc])
    with pytest.raises(InputError, match="same time step in 2001-02"):
        open_data(grid(nc, [1, 2, 7, 3], time=[0.0, 31, 31, 59]))


def test_table_rows_in_any_order(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("time,lat,lon,v\n2001-03-01,1,2,3\n2001-01-01,1,2,1\n2001-02-01,1,2,2\n")
    assert_values(open_data(path).v, [1, 2, 3])


def test_an_absent_month_is_a_named_gap(nc):
    with pytest.warns(DataWarning, match="2001-03"):
        data = open_data(grid(nc, [1, 2, 4, 5, 6], time=month_days(6)[[0, 1, 3, 4, 5]]))
    assert_values(data.v, [1, 2, np.nan, 4, 5, 6])


@pytest.mark.parametrize(
    ("stamps", "attrs", "message"),
    [
        ([0.0, 365, 730], {}, "every 365 days"),
        ([0.0, 90, 181], {}, "needs monthly"),
        ([0.0, 1, 2], {"units": ""}, "no usable dates.*no units"),
        ([2001.0, 2002, 2003], {"units": "days"}, "no usable dates"),
        ([0.0, 31, 9.969209968386869e36], {}, "some are missing"),
        ([0.0, 31, 59], {"calendar": "martian"}, "unknown calendar"),
        ([0.0, 31, 59], {"units": "fortnights since 2001-01-01"}, "not a unit of time"),
        ([0.0, 31, 59], {"units": "days since 2001-02-30"}, "no usable dates"),
    ],
)
def test_unusable_time_axes(nc, stamps, attrs, message):
    with pytest.raises(InputError, match=rf"a\.nc.*{message}"):
        open_data(grid(nc, [1, 2, 3], time=stamps, time_attrs=attrs))


def test_scalar_time_and_valid_time(nc, other):
    cell = {"lat": ("lat", [1.0]), "lon": ("lon", [2.0])}
    write(nc, cell | {"time": ("", 15.0, {"units": DAYS}), "v": ("lat lon", [[1.0]])})
    forecast = {
        "time": ("time", [30.75, 58.75], {"units": DAYS}),
        "valid_time": ("time", [31.25, 59.25], {"units": DAYS}),
    }
    write(other, cell | forecast | {"v": ("time lat lon", [[[2.0]], [[3.0]]])})
    data = open_data([nc, other])
    assert months(data) == Q1
    assert_values(data.v, [1, 2, 3])


def test_years(nc, other):
    files = [grid(nc, np.arange(24)), grid(other, np.arange(24, 36), start="2003-01")]
    assert_values(open_data(files, years=2002).v, np.arange(12, 24))
    with pytest.warns(DataWarning, match="only 2003-01 to 2003-12"):
        open_data(files, years=(2003, 2005))
    with pytest.raises(InputError, match="covers 2001-01 to 2002-12"):
        open_data(files, years=(1990, 1999))


def test_year_one_survives_saving(nc, other):
    data = open_data(grid(nc, [1, 2, 3], time_attrs={"units": "days since 0001-01-01", "calendar": "noleap"}))
    data.to_netcdf(other)
    xr.testing.assert_identical(open_data(other), data)
