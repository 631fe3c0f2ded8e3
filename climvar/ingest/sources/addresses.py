"""From an entry, its variables and some years to the files that hold them."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from urllib.parse import urlsplit

from climvar.core.errors import InputError, listing
from climvar.ingest.sources.manifest import Entry, Files

BASE_URL_VARIABLE = "CLIMVAR_BASE_URL"
# Monthly files appear some weeks after their month ends.
_MONTHS_OF_DELAY = 3


@dataclass(frozen=True)
class Remote:
    """One file. `urls` are tried in order; `variables` are the names that it must hold."""

    urls: tuple[str, ...]
    name: str
    variables: tuple[str, ...]
    link: re.Pattern[str] | None
    sha256: str | None


Plan = list[Remote]


def plans_for(
    source: str, entry: Entry, variables: Sequence[str], years: tuple[int, int] | None
) -> list[list[Plan]]:
    """For each group of variables that share their files, the ways to get them, the best first."""
    groups: dict[str, list[Plan]] = {}
    for variable in variables:
        plans = [list(_remotes(source, entry, files, variable, years)) for files in entry.files]
        shared = groups.get(plans[0][0].urls[0])
        if shared:
            names = (*shared[0][0].variables, entry.name_in_file(variable))
            plans = [[replace(remote, variables=names) for remote in plan] for plan in shared]
        groups[plans[0][0].urls[0]] = plans
    return list(groups.values())


def file_name(source: str, entry: Entry, variable: str) -> str:
    """What the provider calls a variable's first file."""
    year = entry.first_year or entry.last_year or 2000
    return plans_for(source, entry, [variable], (year, year))[0][0][0].name


def base_url_for(source: str, asked: str | None) -> str | None:
    """The server that replaces the provider's: the request's, this source's, or that of all sources."""
    own = f"{BASE_URL_VARIABLE}_{source.upper()}"
    settings = {
        "base_url": asked,
        own: os.environ.get(own),
        BASE_URL_VARIABLE: os.environ.get(BASE_URL_VARIABLE),
    }
    for name, base in settings.items():
        if base and not re.match(r"https?://[^/\s]+", base):
            raise InputError(f"{name} is {base!r}. Give an address that starts with https:// or http://.")
        if base:
            return base.rstrip("/")
    return None


def rebased(url: str, base: str | None) -> str:
    """The same path on another server.

    >>> rebased("https://gml.noaa.gov/aftp/co2.txt", "http://mirror.example/noaa")
    'http://mirror.example/noaa/aftp/co2.txt'
    """
    return base + url[url.index("/", len("https://")) :] if base else url


def _remotes(
    source: str, entry: Entry, files: Files, variable: str, years: tuple[int, int] | None
) -> Iterator[Remote]:
    for span in _spans(source, entry, files, years):
        month = f"{span.get('year', span.get('start'))}-{span.get('month', '01')}"
        since = max((start for start in files.fields_from if start <= month), default="")
        fields = {"variable": variable, "version": entry.version, **span}
        fields |= entry.fields | entry.variables[variable].fields | files.fields_from.get(since, {})
        fields = {name: value for name, value in fields.items() if value is not None}
        urls = tuple(_fill(url, fields, source) for url in files.urls)
        name = _fill(files.name, fields, source) if files.name else urlsplit(urls[0]).path.rpartition("/")[2]
        name = re.sub(r"[^\w.+-]", "_", name).lstrip(".") or source
        yield Remote(urls, name, (entry.name_in_file(variable),), files.link, entry.sha256.get(name))


def _fill(template: str, fields: dict[str, object], source: str) -> str:
    def value(placeholder: re.Match[str]) -> str:
        if placeholder[1] not in fields:
            raise InputError(
                f"The manifest entry {source} uses {placeholder[0]} but gives it no value. "
                f"Add it under `fields`, or use one of: {listing(fields, 20)}."
            )
        return str(fields[placeholder[1]])

    return re.sub(r"\{([^{}]*)\}", value, template)


def _spans(source: str, entry: Entry, files: Files, years: tuple[int, int] | None) -> list[dict[str, object]]:
    """The date fields of each file that overlaps the years."""
    now = datetime.now(UTC)
    newest_year, newest_month = divmod(now.year * 12 + now.month - 1 - _MONTHS_OF_DELAY, 12)
    first, last = entry.first_year, entry.last_year or newest_year
    if years and (years[0] > last or (first and years[1] < first)):
        raise InputError(
            f"{source} covers {first or 'the years up'} to {last}, not {years[0]} to {years[1]}. "
            "Change the years, or use another source or version."
        )
    if files.per == "record":
        return [{"start": first, "end": last}]
    if years is None and (first is None or files.per == "month"):
        raise InputError(
            f"{source} has a file for every {files.per}, so it needs the years to download. "
            "Add a line such as `years: [2001, 2010]`."
        )
    start, end = years or (first or last, last)
    wanted = range(max(start, first or start), min(end, last) + 1)
    if files.per == "decade":
        origin = first or 1
        starts = sorted({year - (year - origin) % 10 for year in wanted})
        return [{"start": start, "end": min(start + 9, last)} for start in starts]
    if files.per == "year":
        return [{"year": year} for year in wanted]
    months = [(year, month) for year in wanted for month in range(12)]
    published = [each for each in months if entry.last_year or each <= (newest_year, newest_month)]
    return [{"year": year, "month": f"{month + 1:02}"} for year, month in published]
