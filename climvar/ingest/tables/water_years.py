"""Years that do not start in January, such as water years and snow seasons, to calendar years."""

import re

import numpy as np

from climvar.core.errors import warn
from climvar.ingest.tables.cells import Cells
from climvar.ingest.tables.header import normalize_name

_SPAN = re.compile(r"(\d{4}) ?[-/–_] ?(\d\d|\d{4})")
_USUAL_START = 10


def years_of_spans(cells: Cells, column: int) -> np.ndarray | None:
    """The first year of each label such as 2010/11, or None if the column holds other labels."""
    if not _SPAN.fullmatch(cells.grid[0, column]):
        return None
    years = []
    for row, text in enumerate(cells.grid[:, column].tolist()):
        span = _SPAN.fullmatch(text)
        if not span or not str(int(span[1]) + 1).endswith(span[2]):
            raise cells.error(row, column, "is not two years in a row, such as 2010/11. Correct it.")
        years.append(int(span[1]))
    return np.array(years)


def calendar_years(cells: Cells, column: int, years: np.ndarray, months: np.ndarray) -> np.ndarray:
    """The calendar year of each month, given the years that `column` labels them with.

    Both arrays have an entry for each row, or else `years` is (row, 1) and `months` has the columns' months.
    """
    header = normalize_name(cells.headers[column])
    is_span = bool(_SPAN.fullmatch(cells.grid[0, column]))
    start = _start_of_columns(months) if years.ndim == 2 else _start_of_rows(years, months)
    if start is None and is_span:
        problem = "spans two years, and the months' order does not show where one ends. Put them in order."
        raise cells.error(0, column, problem)
    if start is None and not (header.startswith(("wy", "water", "hydro"))):
        return years
    start = start or _USUAL_START
    if is_span or re.search("start|begin", header):
        return years + (months < start)
    # Most conventions name a year after the calendar year that holds most of it.
    by_end = "end" in header or start >= 7
    if "end" not in header:
        label = int(years.flat[0])
        warn(
            f"{cells.path.name}: its years do not start in January, and it does not say which calendar year "
            f"names them. {label} was read as starting in {label - by_end}-{start:02d}. If that is wrong, every "
            "date is a year out. To settle it, head the column 'start year' or 'end year'."
        )
    return years + (months < start) - by_end


def _start_of_columns(months: np.ndarray) -> int | None:
    """The first month, if the months run through the new year, either way. Alphabetical order does not."""
    if (np.diff(months) % 12 == 11).all():
        months = months[::-1]
    wraps = (np.diff(months) < 0).sum() == 1 and months[-1] < months[0]
    return int(months[0]) if wraps else None


def _start_of_rows(years: np.ndarray, months: np.ndarray) -> int | None:
    """The month at which the year changes, if rows in order go from December to January within one year."""
    month_steps, year_steps, later = np.diff(months) % 12, np.diff(years), months[1:]
    follows = month_steps == 1
    januaries = year_steps[follows & (later == 1)]
    # A new site or a gap breaks the order now and then; shuffled rows do so all the time.
    if not januaries.size or januaries.any() or follows.sum() < 0.6 * np.count_nonzero(month_steps):
        return None
    # The month that most often follows a change of year: the first year, or a site's, may be incomplete.
    start = int(np.bincount(later[year_steps == 1]).argmax() if (year_steps == 1).any() else months[0])
    return start if start > 1 else None
