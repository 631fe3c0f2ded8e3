"""Dates in the spellings that tables use. What could be read in two ways is refused or announced."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from climvar.core.errors import InputError, warn
from climvar.ingest.tables.spellings import month_number

# Given the position of a text and the rest of a sentence about it, builds the error that locates it.
Complaint = Callable[[int, str], InputError]

_REMEDY = "Write dates as 2001-02-15 or 2001-02, or give columns named year and month."
_CLOCK = re.compile(
    r"(?:^|[T\s,_]+)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([AP]M)?\s*(?:Z|UTC|GMT|[-+]\d\d:?(?:\d\d)?)?$",
    re.IGNORECASE,
)
_YEAR_FIRST = re.compile(r"[Xx]?(\d{4})[-/._ M](\d\d?)(?:[-/._ ](\d\d?)(?:[T ](\d\d))?)?Z?")
_COMPACT = re.compile(r"[Xx]?([12]\d{3})(\d\d)(?:(\d\d)(?:T?(\d\d)(?:00)*)?)?(?:[.,]0+)?")
_YEAR_LAST = re.compile(r"(?:(\d\d?)([-/. ]) ?)?(\d\d?)[-/. ] ?(\d{4})")
_PLAIN_NUMBER = re.compile(r"\d+([.,]\d+)?")
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "s")


def parse_dates(texts: Sequence[str] | np.ndarray, complain: Complaint, label: str) -> np.ndarray:
    """Dates as datetime64[s], by the clock as written: a time zone never moves a row to another month."""
    codes, spellings = pd.factorize(np.asarray(texts).astype(object))

    def complain_of(code: int, problem: str) -> InputError:
        return complain(int(np.argmax(codes == code)), problem)

    if all(map(_PLAIN_NUMBER.fullmatch, spellings)) and not _is_year_and_month(spellings):
        return _from_numbers(spellings, complain_of, label)[codes]
    parts = np.empty((len(spellings), 4), dtype=np.int64)
    unsettled = np.zeros(len(spellings), dtype=bool)
    for code, text in enumerate(spellings):
        split = _split(text)
        if isinstance(split, str):
            raise complain_of(code, f"{split}. {_REMEDY}")
        parts[code], unsettled[code] = split
    if unsettled.any():
        _settle_order(parts, unsettled, spellings, complain_of, label)
    return from_parts(*parts.T, complain=complain_of)[codes]


def from_parts(
    year: np.ndarray,
    month: np.ndarray,
    day: np.ndarray | int = 1,
    seconds: np.ndarray | int = 0,
    *,
    complain: Complaint,
) -> np.ndarray:
    """Dates from whole numbers, each checked against the calendar."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (np.asarray(day, dtype=np.int64) - 1)
    wrong = (month < 1) | (month > 12) | (days.astype("datetime64[M]") != months)
    if wrong.any():
        raise complain(int(np.argmax(wrong)), "gives a date that is not in the calendar. Correct it.")
    return days.astype("datetime64[s]") + np.asarray(seconds, dtype=np.int64)


def from_twelfths(years: np.ndarray) -> np.ndarray:
    """Dates from decimal years in which every month is a twelfth.

    >>> print(from_twelfths(np.array([2001.083333, 2001.125])))
    ['2001-02-01T00:00:00' '2001-02-15T00:00:00']
    """
    whole, fraction = np.divmod(np.round((years - 1970) * 12, 4), 1)
    months = whole.astype(np.int64).astype("datetime64[M]")
    start, end = months.astype("datetime64[s]"), (months + 1).astype("datetime64[s]")
    return start + np.round((end - start).astype(np.int64) * fraction).astype(np.int64)


def clock_seconds(text: str) -> int | None:
    """The seconds since midnight, if the text is a time of day and nothing else."""
    match = _CLOCK.fullmatch(text)
    return _seconds(match) if match else None


def _seconds(clock: re.Match[str]) -> int:
    hour = int(clock[1])
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].upper() == "PM")
    return hour * 3600 + int(clock[2]) * 60 + int(clock[3] or 0)


def _split(text: str) -> tuple[tuple[int, int, int, int], bool] | str:
    """(Year, month, day, seconds) and whether month and day may be the other way round; or what is wrong."""
    seconds = 0
    if clock := _CLOCK.search(text):
        text, seconds = text[: clock.start()], _seconds(clock)
    if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        return (int(match[1]), int(match[2]), int(match[3] or 1), seconds + 3600 * int(match[4] or 0)), False
    if match := _YEAR_LAST.fullmatch(text):
        return (int(match[4]), int(match[3]), int(match[1] or 1), seconds), match[2] in ("-", "/", " ")
    months = [month for word in re.findall(r"[^\W\d_]+", text) if (month := month_number(word))]
    numbers = sorted(re.findall(r"\d+", text), key=len, reverse=True)
    if len(months) == 1 and 1 <= len(numbers) <= 2 and len(numbers[0]) == 4:
        return (int(numbers[0]), months[0], int(numbers[1]) if numbers[1:] else 1, seconds), False
    if len(months) + len(numbers) >= 2 and numbers and len(numbers[0]) <= 2:
        return "has no four-digit year, so its century is unknown"
    return "is not a date with a year and a month"


def _settle_order(
    parts: np.ndarray, unsettled: np.ndarray, spellings: np.ndarray, complain: Complaint, label: str
) -> None:
    """`parts` has the day first. Swap month and day in place if the column shows that the month is."""
    year, month, day = parts[unsettled, :3].T
    example = int(np.argmax(unsettled & (parts[:, 1] != parts[:, 2])))
    if (day > 12).any() and (month > 12).any():
        example = int(np.argmax(unsettled & (parts[:, 1] > 12)))
        raise complain(example, f"has the month first, but other dates have the day first. {_REMEDY}")
    month_first = bool((month > 12).any())
    if max(day.max(), month.max()) <= 12 and (day != month).any():
        # Monthly rows keep one of the two numbers fixed: that one is the day.
        if bool(np.ptp(day)) == bool(np.ptp(month)):
            raise complain(example, f"could have the day or the month first. {_REMEDY}")
        month_first = not np.ptp(month)
        if not np.ptp(year):
            order = "month/day/year" if month_first else "day/month/year"
            warn(
                f"{label}: dates such as {spellings[example]!r} were read as {order}, one a month. "
                "If they are days of one month, write them as 2001-02-15."
            )
    if month_first:
        parts[unsettled, 1], parts[unsettled, 2] = day, month


def _is_year_and_month(spellings: np.ndarray) -> bool:
    """200102 and 20010215, or 2001.02 where that cannot be a fraction of a year."""
    return all(map(_COMPACT.fullmatch, spellings)) or all(
        re.fullmatch(r"\d{4}\.(0[1-9]|1[0-2])", text) for text in spellings
    )


def _from_numbers(spellings: np.ndarray, complain: Complaint, label: str) -> np.ndarray:
    numbers = np.array([float(text.replace(",", ".")) for text in spellings])
    if ((numbers >= 1000) & (numbers < 3000)).all():
        return _from_decimal_years(numbers, spellings, complain)
    if ((numbers >= 3000) & (numbers < 100_000)).all() and len(numbers) > 1:
        dates = _SPREADSHEET_EPOCH + (numbers * 86400).astype(np.int64)
        # Under any other epoch they would not all fall on the first of a month.
        if (dates == dates.astype("datetime64[M]")).all():
            warn(f"{label}: dates such as {spellings[0]} were read as a spreadsheet's day numbers.")
            return dates
    raise complain(0, f"is a count from an unknown start, such as a spreadsheet's day number. {_REMEDY}")


def _from_decimal_years(years: np.ndarray, spellings: np.ndarray, complain: Complaint) -> np.ndarray:
    fractions = years % 1
    if np.ptp(fractions) < 0.01:
        raise complain(0, "has no month. climvar needs monthly or finer data, not one value a year.")
    if fractions.max() < 0.1201 or all(re.fullmatch(r"\d+([.,](\d|1[0-2]))?", text) for text in spellings):
        raise complain(0, f"could be a fraction of a year, or a year and a month. {_REMEDY}")
    months = years * 12
    if np.abs(months - np.round(months)).max() < 0.11:
        # Starts of months, rounded or counted in days, can fall just short of their twelfth.
        return from_twelfths(np.round(months) / 12)
    if np.diff(np.unique(years)).min() > 0.06:
        return from_twelfths(years)
    whole = (years // 1 - 1970).astype(np.int64).astype("datetime64[Y]")
    start, end = whole.astype("datetime64[s]"), (whole + 1).astype("datetime64[s]")
    # Rounding to the hour keeps 1 February from becoming the last minute of January.
    return start + np.round((end - start).astype(np.int64) * fractions / 3600).astype(np.int64) * 3600
