"""The date of each row, from whichever columns hold it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from climvar.core.errors import InputError, listing
from climvar.ingest.tables.cells import Cells
from climvar.ingest.tables.dates import clock_seconds, from_parts, parse_dates
from climvar.ingest.tables.numbers import Numbers
from climvar.ingest.tables.spellings import is_value, looks_like_date, month_number


def row_times(numbers: Numbers, roles: Mapping[str, list[int]]) -> np.ndarray:
    """datetime64[s] for every row."""
    cells = numbers.cells
    stamps = [column for column in roles.get("time", []) if clock_seconds(cells.grid[0, column]) is None]
    if "year" in roles and ("month" in roles or "doy" in roles) and not _is_finer(cells, roles, stamps):
        times = _from_year_and_month(numbers, roles)
    elif candidates := [*stamps, *roles.get("month", []), *roles.get("year", [])]:
        column = candidates[0]
        times = parse_dates(
            cells.grid[:, column], lambda row, problem: cells.error(row, column, problem), cells.path.name
        )
    else:
        raise InputError(
            f"{cells.path} has no column of dates among {listing(map(repr, cells.headers))}. "
            "Name it time or date, or give columns named year and month."
        )
    if (times == times.astype("datetime64[D]")).all():
        times = times + _seconds_of_day(numbers, roles)
    return times


def whole_numbers(numbers: Numbers, column: int, low: int, high: int, what: str) -> np.ndarray:
    values = numbers.required(column)
    wrong = (values % 1 != 0) | (values < low) | (values > high)
    if wrong.any():
        raise numbers.cells.error(int(np.argmax(wrong)), column, f"is not {what}. Correct or delete the row.")
    return values.astype(np.int64)


def years_in(numbers: Numbers, column: int) -> np.ndarray:
    return whole_numbers(numbers, column, 100, 9999, "a year in full, such as 2001")


def _is_finer(cells: Cells, roles: Mapping[str, list[int]], stamps: list[int]) -> bool:
    """Whether a column of full dates says more than the columns for year and month beside it."""
    if not stamps or "day" in roles or "doy" in roles:
        return False
    dates = cells.grid[:, stamps[0]]
    months = np.strings.add(cells.grid[:, roles["year"][0]], cells.grid[:, roles["month"][0]])
    return looks_like_date(dates[0]) and len(set(dates.tolist())) > len(set(months.tolist()))


def _from_year_and_month(numbers: Numbers, roles: Mapping[str, list[int]]) -> np.ndarray:
    cells = numbers.cells
    year = years_in(numbers, roles["year"][0])
    if "doy" in roles and "day" not in roles:
        column = roles["doy"][0]
        starts = (year - 1970).astype("datetime64[Y]")
        days = starts + (whole_numbers(numbers, column, 1, 366, "a day of the year") - 1).astype("m8[D]")
        beyond = days.astype("datetime64[Y]") != starts
        if beyond.any():
            raise cells.error(int(np.argmax(beyond)), column, "is past the end of its year. Correct it.")
        return days.astype("datetime64[s]")
    column = roles["month"][0]
    month = _months(numbers, column)
    if "day" not in roles:
        return from_parts(year, month, complain=lambda row, problem: cells.error(row, column, problem))
    column = roles["day"][0]
    day = whole_numbers(numbers, column, 1, 31, "a day of the month")
    return from_parts(year, month, day, complain=lambda row, problem: cells.error(row, column, problem))


def _months(numbers: Numbers, column: int) -> np.ndarray:
    texts = numbers.cells.grid[:, column]
    if is_value(texts[0]):
        return whole_numbers(numbers, column, 1, 12, "a month from 1 to 12")
    codes, words = pd.factorize(texts.astype(object))
    months = np.array([month_number(word) or 0 for word in words])[codes]
    if not months.all():
        raise numbers.cells.error(
            int(np.argmin(months)), column, "is not a month. Correct or delete the row."
        )
    return months


def _seconds_of_day(numbers: Numbers, roles: Mapping[str, list[int]]) -> np.ndarray | int:
    cells = numbers.cells
    for column in [*roles.get("time", []), *roles.get("hour", [])]:
        if clock_seconds(cells.grid[0, column]) is not None:
            codes, clocks = pd.factorize(cells.grid[:, column].astype(object))
            seconds = np.array([clock_seconds(clock) for clock in clocks], dtype=float)[codes]
            if np.isnan(seconds).any():
                raise cells.error(int(np.argmax(np.isnan(seconds))), column, "is not a time. Correct it.")
            return seconds.astype(np.int64)
    if "hour" not in roles:
        return 0
    seconds = 3600 * whole_numbers(numbers, roles["hour"][0], 0, 24, "an hour")
    if "minute" in roles:
        seconds += 60 * whole_numbers(numbers, roles["minute"][0], 0, 59, "a minute")
    return seconds
