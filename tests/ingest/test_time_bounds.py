import numpy as np
import pytest

from climvar import DataWarning, open_data
from tests.ingest.builders import assert_values, grid, month_days, months

RAIN = {"name": "precip", "attrs": {"units": "mm"}}


def bounded(path, values, stamps, bounds, **options):
    extra = {"time_bnds": ("time nv", np.array(bounds, float))}
    return grid(path, values, time=np.array(stamps, float), extra=extra, **options)


@pytest.mark.parametrize("row", [0, 3, 5])
@pytest.mark.parametrize("broken", [[31, 31], [0, 0], [np.nan, np.nan], [0, 181], [900, 930]])
def test_one_broken_row_of_bounds(nc, row, broken):
    edges = month_days(7)
    bounds = np.column_stack([edges[:-1], edges[1:]])
    bounds[row] = broken
    with pytest.warns(DataWarning, match=f"step {row + 1} of 6"):
        data = open_data(bounded(nc, np.arange(6), edges[1:], bounds))
    assert months(data) == [f"2001-0{month}" for month in range(1, 7)]
    assert_values(data.v, np.arange(6))


def test_bounds_halfway_between_stamps_on_the_first(nc):
    stamps = month_days(14, "2000-12")
    edges = (stamps[1:] + stamps[:-1]) / 2
    data = open_data(bounded(nc, np.arange(12), stamps[1:-1], np.column_stack([edges[:-1], edges[1:]])))
    assert months(data) == [f"2001-{month:02}" for month in range(1, 13)]


@pytest.mark.parametrize("with_bounds", [True, False])
@pytest.mark.parametrize("second", [[-15, 17], [0, 31]])
def test_two_solutions_in_one_month(nc, with_bounds, second):
    third = [0, 31] if second[0] else [12, 42]
    bounds = np.array(
        [[-61, -31] if second[0] else [-31, 0], second, third, [31, 59] if second[0] else [59, 90]]
    )
    stamps = bounds.mean(axis=1)
    path = bounded(nc, [1, 2, 3, 4], stamps, bounds) if with_bounds else grid(nc, [1, 2, 3, 4], time=stamps)
    with pytest.warns(DataWarning, match="two values in one month"):
        assert_values(open_data(path).v, [1, 2, 3, 4])


@pytest.mark.parametrize("per_file", [1, 3, 6])
@pytest.mark.parametrize(
    ("width", "stamp"),
    [(10, "start"), (10, "middle"), (10, "last day"), (10, "bounds"), (5, "start"), (15, "start")],
)
def test_totals_over_parts_of_months(tmp_path, per_file, width, stamp):
    firsts = month_days(7)
    edges = np.append(firsts[:-1, None] + np.arange(0, 30, width), firsts[-1])
    for rows in np.arange(len(edges) - 1).reshape(-1, per_file):
        low, high, path = edges[rows], edges[rows + 1], tmp_path / f"{rows[0]}.nc"
        if stamp == "bounds":
            bounded(path, 2 * (high - low), low, np.column_stack([low, high]), **RAIN)
        else:
            time = {"start": low, "middle": (low + high) / 2, "last day": high - 1}[stamp]
            grid(path, 2 * (high - low), time=time, **RAIN)
    data = open_data(tmp_path / "*.nc")
    assert_values(data.precip, [2] * 6)
    assert data.precip.units == "mm/day"


def test_units_per_dekad_are_totals(nc):
    data = open_data(grid(nc, [20, 20, 22], time=[0.0, 10, 20], name="precip", attrs={"units": "mm/dekad"}))
    assert_values(data.precip, 2)
    assert data.precip.units == "mm/day"


def test_the_last_8_day_period_ends_with_the_year(nc):
    edges = np.append(np.arange(0.0, 365, 8), 365)
    assert_values(open_data(grid(nc, 2 * np.diff(edges), time=edges[:-1], **RAIN)).precip, [2] * 12)
