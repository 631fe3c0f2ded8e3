"""What a pipeline asks of one source, or of its own files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from climvar.core.errors import unknown
from climvar.ingest.paths import Paths
from climvar.ingest.sources.manifest import Entry, find_entry
from climvar.ingest.tables.sites import SitesLike


@dataclass(frozen=True)
class Request:
    """One `data:` item. `source` together with `path` means that source's files, downloaded by hand."""

    source: str | None = None
    path: Paths | None = None
    variables: Sequence[str] | None = None
    select: Mapping[str, Any] | None = None
    sites: SitesLike | None = None
    missing: float | Sequence[float] | None = None
    rename: Mapping[str, str] | None = None
    base_url: str | None = None
    version: str | None = None


def describe(request: Request) -> dict[str, Any]:
    """`title`, `version`, `licence`, `citation` and `last_year` of the source; nothing for a plain path.

    >>> describe(Request("cru_ts", version="4.09"))["last_year"]
    2024
    """
    if request.source is None:
        return {}
    entry = find_entry(request.source, request.version)
    description = entry.model_dump(include={"title", "version", "licence", "citation", "last_year"})
    if request.path is not None and entry.versions:
        # The files in hand may be of any release.
        description |= {"version": request.version, "last_year": request.version and entry.last_year}
    if entry.fallback and (other := find_entry(entry.fallback)).citation:
        description["citation"] = (
            f"{entry.citation} (Where the {other.title} took its place: {other.citation})"
        )
    return description


def wanted_variables(request: Request, entry: Entry) -> list[str]:
    """The entry's variables that the request names, or all of them."""
    for name in request.variables or []:
        if name not in entry.variables:
            raise unknown(f"variable of {request.source}", name, entry.variables)
    return list(dict.fromkeys(request.variables or entry.variables))
