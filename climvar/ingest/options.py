"""The arguments that say what to read, checked once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from climvar.core.errors import InputError
from climvar.ingest.regions import Region, parse_region
from climvar.ingest.regrid import parse_resolution


@dataclass(frozen=True)
class Options:
    """open_data's arguments, each in one form."""

    variables: tuple[str, ...] | None
    region: Region | None
    years: tuple[int, int] | None
    resolution: float | None
    select: Mapping[str, Any]
    sites: Any
    missing: Any


def parse_options(
    variables: Any, region: Any, years: Any, resolution: Any, select: Any, sites: Any, missing: Any
) -> Options:
    """Check the arguments before any file is opened."""
    if not isinstance(select, Mapping | None):
        raise InputError(f"select={select!r} names no dimension. Write it as select={{'plev': 50000}}.")
    return Options(
        _variables(variables),
        parse_region(region),
        _years(years),
        parse_resolution(resolution),
        select or {},
        sites,
        missing,
    )


def _variables(variables: Any) -> tuple[str, ...] | None:
    if variables is None:
        return None
    names = (
        list(variables) if isinstance(variables, Iterable) and not isinstance(variables, str) else [variables]
    )
    if not names:
        raise InputError("variables= is empty. Name at least one, or leave it out to read them all.")
    return tuple(dict.fromkeys(map(str, names)))


def _years(years: Any) -> tuple[int, int] | None:
    if years is None:
        return None
    ends = list(years) if isinstance(years, Iterable) else [years, years]
    if isinstance(years, range) and years.step == 1:
        ends = ends[:1] + ends[-1:]
    if len(ends) != 2 or not all(isinstance(end, Integral) for end in ends) or ends[0] > ends[1]:
        raise InputError(
            f"years={years!r} is not a period. Give the first and the last year, such as (2001, 2010)."
        )
    return int(ends[0]), int(ends[1])
