"""Flags that several commands share, and lists as people type them."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from climvar.core.errors import InputError

_NUMBER_LISTS = {"--region": 4, "--years": 2}


def option(*names: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar)


Files = Annotated[
    list[str], typer.Argument(metavar="FILE...", help="NetCDF files, Zarr stores, tables or globs.")
]
Variables = Annotated[list[str] | None, option(help="Keep only these variables.", metavar="A,B")]
Area = Annotated[
    list[str] | None, option(help="West,east,south,north, or a file of polygons.", metavar="W,E,S,N")
]
Years = Annotated[list[str] | None, option(help="The first and the last year.", metavar="FIRST,LAST")]
Resolution = Annotated[
    float | None, option(help="Average onto a grid of this many degrees.", metavar="DEGREES")
]
Select = Annotated[
    list[str] | None, option(help="Choose along an extra dimension, as in plev=50000.", metavar="DIM=VALUE")
]
Sites = Annotated[
    str | None, option(help="A table of the positions of a wide table's sites.", metavar="FILE")
]
Missing = Annotated[
    list[str] | None, option(help="Numbers that stand for a missing value.", metavar="CODE,CODE")
]
MinCoverage = Annotated[
    float | None,
    option(help="Drop variables with less than this share of the fullest one's months.", metavar="SHARE"),
]
Jobs = Annotated[
    int, typer.Option("--jobs", "-j", min=1, metavar="N", help="Worker processes on this machine.")
]
Scheduler = Annotated[str | None, option(help="Send the work to this Dask scheduler.", metavar="ADDRESS")]


def listed(values: Sequence[str] | None) -> list[str] | None:
    """The items of a flag that may be repeated, comma-separated or both.

    >>> listed(["tmp, pre", "cld"])
    ['tmp', 'pre', 'cld']
    """
    return [item.strip() for value in values for item in value.split(",") if item.strip()] if values else None


def paired(
    flag: str, values: Sequence[str] | None, separator: str, example: str
) -> list[tuple[str, str]] | None:
    """Items of the form a:b.

    >>> paired("--forbid", ["tmp:co2,pre:co2"], ":", "SOURCE:TARGET")
    [('tmp', 'co2'), ('pre', 'co2')]
    """
    pairs = []
    for item in listed(values) or []:
        first, _, second = (word.strip() for word in item.partition(separator))
        if not (first and second):
            raise InputError(f"{flag} takes {example}, but found {item!r}.")
        pairs.append((first, second))
    return pairs or None


def join_numbers(arguments: Sequence[str]) -> list[str]:
    """Let numbers be set apart by spaces too, though a negative one looks like a flag.

    >>> join_numbers(["fit", "--region", "-130", "-60", "25", "55", "a.nc"])
    ['fit', '--region', '-130,-60,25,55', 'a.nc']
    """
    words = list(arguments)
    for position in reversed(range(len(words))):
        count = _NUMBER_LISTS.get(words[position], 0)
        numbers = words[position + 1 :][:count]
        if count and len(numbers) == count and all(re.fullmatch(r"[-+]?[\d.]+,?", word) for word in numbers):
            words[position + 1 : position + 1 + count] = [",".join(numbers)]
    return words
