"""Which character separates the fields, and which line names them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from climvar.ingest.tables.names import TIME_ROLES, find_roles
from climvar.ingest.tables.spellings import is_value, looks_like_date

# The semicolon precedes the comma, since a file that uses it has commas in its numbers.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_HEADER_WITHIN = 1000
_COMMENT = re.compile(r'\s*(?:"?#(?!N/A|[A-Z/0]+[!?])|```)')


@dataclass(frozen=True)
class Header:
    """`line` counts from 0. `dated` says that the names include a time column, or are dates."""

    line: int
    delimiter: str
    names: list[str]
    dated: bool


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def find_header(lines: Sequence[str]) -> Header | None:
    """The header under the likeliest delimiter that finds dates in it."""
    found = [header for choice in delimiters(lines) if (header := _best_line(lines, *choice))]
    return max(found, key=lambda header: header.dated, default=None)


def split_lines(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def split_line(line: str, delimiter: str) -> list[str]:
    try:
        return [field.strip() for field in next(split_lines([line], delimiter), [])]
    except csv.Error:
        return []


def delimiters(lines: Sequence[str]) -> list[tuple[str, int]]:
    """Delimiters with the usual number of fields that they give, the most consistent first."""
    last = (line for line in reversed(lines) if line.strip(" \t,;|") and not is_comment(line))
    sample = list(islice(last, 200))
    sample = [line for line in sample if re.search(r"\d", line)] or sample or [""]
    ranked: list[tuple[bool, int, str, int]] = []
    for delimiter in _DELIMITERS:
        widths = Counter(len(split_line(line, delimiter)) for line in sample)
        width, count = max(widths.items(), key=lambda item: (item[0] > 1, item[1], item[0]))
        share = count / len(sample)
        if width > 1 and (share >= 0.2 or delimiter == " "):
            ranked.append((delimiter == " " and len(ranked) > 0, -round(share * 4), delimiter, width))
    ranked.sort(key=lambda entry: entry[:2])
    return [(delimiter, width) for *_, delimiter, width in ranked] or [(",", 1)]


def _best_line(lines: Sequence[str], delimiter: str, width: int) -> Header | None:
    """Of the lines above the values, the one most like a header rather than a title or a note."""
    best, best_score = None, -1.0
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        comment = is_comment(line)
        fields = split_line(re.sub(r'^\s*("?)#+\s*', r"\1", line) if comment else line, delimiter)
        filled = [field for field in fields if field]
        if len(filled) < 2:
            continue
        roles = find_roles(filled[:100])
        dates, values = sum(map(looks_like_date, filled)), sum(map(is_value, filled))
        wide = values == dates >= max(2, len(filled) / 2) and (bool(roles) or not is_value(fields[0]))
        dated = wide or bool(roles.keys() & TIME_ROLES)
        if values and not dated:
            is_row = values > len(filled) / 2 or (dates and best and best.dated)
            if is_row and not comment and len(fields) == width:
                break
            continue
        # Any sentence splits at spaces, so such a line must match the rows (R omits one name).
        if (comment or delimiter == " ") and not 0 <= width - len(fields) <= (not comment):
            continue
        names = len(filled) - (0 if wide else values)
        score = 2 * dated + 2 * (len(fields) == width) + min(names / width, 1) + len(roles) / 10 - comment / 4
        if score > best_score or (score == best_score and not dated):
            best, best_score = Header(number, delimiter, fields, dated), score
    return best
