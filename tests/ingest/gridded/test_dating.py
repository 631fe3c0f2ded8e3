import numpy as np
import pandas as pd
import pytest

from climvar import DataWarning, InputError, open_data
from tests.ingest.builders import DAYS, assert_values, grid, month_days, months, write

Q1 = ["2001-01", "2001-02", "2001-03"]
START = ("time", month_days(4), {"units": DAYS, "standard_name": "forecast_reference_time"})
VALUES = np.arange(8.0).reshape(4, 2)


@pytest.mark.parametrize(
    ("name", "leads", "attrs"),
    [
        ("step", [0, 1488], {"units": "hours"}),
        ("lead_time", [0, 62], {"units": "days"}),
        ("L", [0.5, 2.5], {"units": "months"}),
        ("ahead", [0, 2], {"units": "months", "standard_name": "forecast_period"}),
        ("offset", [0, 62], {"units": "days"}),
        ("forecastMonth", [1, 3], {"units": "1"}),
    ],
)
def test_a_forecast_is_dated_by_the_time_that_it_describes(nc, name, leads, attrs):
    write(nc, {"time": START, name: (name, leads, attrs), "v": (f"time {name}", VALUES)})
    data = open_data(nc, select={name: leads[1]})
    assert months(data) == ["2001-03", "2001-04", "2001-05", "2001-06"]
    assert_values(data.v, VALUES[:, 1])
    with pytest.raises(InputError, match="select="):
        open_data(nc)


@pytest.mark.parametrize("name", ["valid_time", "target"])
@pytest.mark.parametrize("lead", [1488, pd.Timedelta(days=62)])
def test_a_table_of_valid_times(nc, name, lead):
    valid = ("time step", month_days(4)[:, None] + [0, 62], {"units": DAYS})
    write(
        nc,
        {
            "time": START,
            "step": ("step", [0, 1488], {"units": "hours"}),
            name: valid,
            "v": ("time step", VALUES),
        },
    )
    assert months(open_data(nc, select={"step": lead}))[0] == "2001-03"


def test_one_start_with_many_leads(nc):
    start = ("time", [0.0], START[2])
    write(
        nc,
        {"time": start, "lead": ("lead", [0, 1, 2], {"units": "months"}), "v": ("time lead", [[1.0, 2, 3]])},
    )
    assert months(open_data(nc)) == Q1


def test_the_time_scale_of_a_drought_index_is_no_lead(nc):
    scale = ("scale", [3, 6], {"units": "months"})
    write(nc, {"time": ("time", month_days(4), {"units": DAYS}), "scale": scale, "v": ("time scale", VALUES)})
    assert months(open_data(nc, select={"scale": 6}))[:3] == Q1


def test_a_lead_is_not_added_twice(nc):
    extra = {
        "forecast_period": ("", 1488.0, {"units": "hours", "standard_name": "forecast_period"}),
        "forecast_reference_time": ("time", month_days(3) - 62, START[2]),
    }
    assert months(open_data(grid(nc, [1, 2, 3], time_attrs={"standard_name": "time"}, extra=extra))) == Q1


def test_a_lead_without_units_is_pointed_out(nc):
    write(nc, {"time": START, "lead": ("lead", [1, 2]), "v": ("time lead", VALUES)})
    with pytest.warns(DataWarning, match="not added"):
        open_data(nc, select={"lead": 2})


@pytest.mark.parametrize(
    "dates",
    [
        {
            "time": ("time", [0, 1, 2], {"units": "months"}),
            "ym": ("time", [200101, 200102, 200103], {"units": "YYYYMM"}),
        },
        {"time": ("time", [0, 1, 2]), "date": ("time", [20010115, 20010215, 20010315])},
        {"time": ("time", [0, 1, 2], {"units": "Months since January 2001"})},
        {"time": ("time", [0, 31, 59], {"units": "days since 01-JAN-2001 00:00:00"})},
        {"date": ("time", ["200101", "200102", "200103"])},
        {"year": ("time", [2001] * 3), "month": ("time", [1, 2, 3])},
    ],
)
def test_dates_kept_elsewhere(nc, dates):
    data = open_data(write(nc, dates | {"v": ("time", [1.0, 2, 3])}))
    assert months(data) == Q1
    assert list(data) == ["v"]


@pytest.mark.parametrize(
    ("calendar", "day"),
    [("UTC", 1), ("tai", 1), ("NO_LEAP", 2), ("365 days", 2), ("thirty_day_months", 1), ("360d", 1)],
)
def test_other_names_of_calendars(nc, calendar, day):
    grid(nc, [1, 2], time=[60.0, 61], time_attrs={"units": "days since 2004-01-01", "calendar": calendar})
    assert str(open_data(nc, step="day").time.values[0])[:10] == f"2004-03-0{day}"


def test_granules_dated_by_their_attributes(tmp_path):
    for day in range(1, 29):
        place = {"lat": ("lat", [1.0]), "lon": ("lon", [2.0]), "v": ("lat lon", [[float(day)]])}
        dates = {
            "time_coverage_start": f"2001-02-{day:02}T00:00:00Z",
            "time_coverage_end": f"2001-02-{day:02}T23:59:59Z",
        }
        write(tmp_path / f"{day}.nc", place, **dates)
    data = open_data(tmp_path / "*.nc")
    assert months(data) == ["2001-02"]
    assert_values(data.v, 14.5)
