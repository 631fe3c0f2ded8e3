"""The local files for a request: from the cache, or downloaded into it."""

from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path

import pooch

from climvar.core.errors import InputError, warn
from climvar.core.progress import Advance, task
from climvar.ingest.paths import expand_paths
from climvar.ingest.sources.addresses import Plan, Remote, base_url_for, plans_for, rebased
from climvar.ingest.sources.cache import (
    CACHE_VARIABLE,
    age_days,
    cache_folder,
    cached_path,
    is_fresh,
    keep,
    workspace,
)
from climvar.ingest.sources.download import download
from climvar.ingest.sources.earthdata import HOW_TO_LOG_IN, login_headers
from climvar.ingest.sources.manifest import Entry, find_entry
from climvar.ingest.sources.request import Request, wanted_variables
from climvar.ingest.sources.transfer import Failure

_BUNDLED = Path(__file__).parents[2] / "data"
_NOT_THERE = (403, 404, 410)


class _Unavailable(InputError):
    """The provider did not give a file. Another way of dividing the data, or a fallback, may do."""

    def __init__(self, message: str, reason: str = "", absent: bool = False) -> None:
        super().__init__(message)
        self.reason, self.absent = reason, absent


def fetch(request: Request, years: tuple[int, int] | None) -> list[Path]:
    """The local files that hold the request for these years (first and last), downloading what is missing.

    >>> [path.name for path in fetch(Request("nasa_langley"), None)]
    ['nasa_langley_1995_2000.nc']
    """
    if request.source is None:
        if request.path is None:
            raise InputError("A data item names no data. Give a source, such as cru_ts, or a path.")
        if request.base_url or request.version:
            raise InputError("base_url and version belong to a source. Name the source, or remove them.")
        return expand_paths(request.path)
    entry = find_entry(request.source, request.version)
    variables = wanted_variables(request, entry)
    if request.path is not None:
        return expand_paths(request.path)
    if entry.bundled:
        return [_bundled(entry.bundled, entry)]
    base = base_url_for(request.source, request.base_url)
    try:
        return _Fetcher(request.source, entry, base).files(variables, years)
    except _Unavailable as error:
        if entry.fallback is None:
            raise
        other = find_entry(entry.fallback)
        wanted_variables(Request(entry.fallback, variables=variables), other)
        try:
            # An overridden server holds for the fallback too.
            paths = _Fetcher(entry.fallback, other, base or base_url_for(entry.fallback, None)).files(
                variables, years
            )
        except _Unavailable as also:
            raise InputError(f"{error} Its fallback, {entry.fallback}, failed too: {also.reason}.") from also
        warn(
            f"{request.source} ({entry.title}) could not be downloaded: {error.reason}. The {other.title} "
            f"is used in its place. To choose that for good, write `source: {entry.fallback}`."
        )
        return paths


def _bundled(name: str, entry: Entry) -> Path:
    path = _BUNDLED / name
    if not path.is_file() or pooch.file_hash(str(path)) != entry.sha256.get(name):
        raise InputError(f"{path} is missing or has been changed. Install climvar again.")
    return path


class _Fetcher:
    def __init__(self, source: str, entry: Entry, base: str | None) -> None:
        self.source, self.entry, self.base = source, entry, base

    def files(self, variables: list[str], years: tuple[int, int] | None) -> list[Path]:
        groups = plans_for(self.source, self.entry, variables, years)
        found = [self._from_cache(plans) for plans in groups]
        if not all(found):
            with task(f"Downloading {self.source}", sum(not paths for paths in found)) as advance:
                found = [
                    paths or self._first_that_works(plans, advance)
                    for paths, plans in zip(found, groups, strict=True)
                ]
        return [path for paths in found for path in paths]

    def _from_cache(self, plans: list[Plan]) -> list[Path]:
        for plan in plans:
            paths = [cached_path(self.source, remote) for remote in plan]
            if all(is_fresh(path, self.entry.expires_days) for path in paths):
                return paths
        return []

    def _first_that_works(self, plans: list[Plan], advance: Advance) -> list[Path]:
        reached = 0.0

        def report(share: float) -> None:
            # A retry starts again from nothing, but the bar never goes back.
            nonlocal reached
            advance(max(share - reached, 0))
            reached = max(share, reached)

        for plan in plans[:-1]:
            try:
                return self._all_of(plan, report)
            except _Unavailable as error:
                if not error.absent:
                    raise
        return self._all_of(plans[-1], report)

    def _all_of(self, plan: Plan, report: Callable[[float], None]) -> list[Path]:
        paths: list[Path] = []
        for remote in plan:
            paths.append(self._one(remote, lambda share: report((len(paths) + share) / len(plan))))
            report(len(paths) / len(plan))
        return paths

    def _one(self, remote: Remote, report: Callable[[float], None]) -> Path:
        target = cached_path(self.source, remote)
        try:
            self._refresh(remote, target, report)
        except _Unavailable as error:
            if not target.is_file():
                raise
            self._warn_of_age(target, error.reason)
        except OSError as error:
            reason = f"cannot write to the cache {cache_folder()} ({error.strerror})"
            if not target.is_file():
                raise InputError(
                    f"Downloading {self.source}: {reason}. Make room, or move it with {CACHE_VARIABLE}."
                ) from error
            self._warn_of_age(target, reason)
        return target

    def _refresh(self, remote: Remote, target: Path, report: Callable[[float], None]) -> None:
        if is_fresh(target, self.entry.expires_days):
            return
        with workspace(target) as scratch:
            # Another process may have fetched it while we waited for the lock.
            if is_fresh(target, self.entry.expires_days):
                return
            failures = {}
            for url in (rebased(url, self.base) for url in remote.urls):
                try:
                    keep(download(url, remote, scratch, self._headers, report), target)
                    return
                except Failure as failure:
                    failures[url] = failure
        raise self._unavailable(remote, failures)

    @cached_property
    def _headers(self) -> Mapping[str, str]:
        # NASA's login is for NASA: a mirror never sees it.
        if self.entry.login is None or self.base:
            return {}
        try:
            return login_headers(self.source)
        except InputError as error:
            raise _Unavailable(str(error), "there is no working Earthdata login") from error

    def _unavailable(self, remote: Remote, failures: dict[str, Failure]) -> _Unavailable:
        url, failure = min(failures.items(), key=lambda item: item[1].status in _NOT_THERE)
        if failure.passing:
            remedy = "Check the connection and run again; what has arrived is kept."
        elif self.entry.login and failure.status not in (404, 410):
            remedy = f"Check your login, and that its profile approves NASA GESDISC. {HOW_TO_LOG_IN}"
        elif failure.status in _NOT_THERE:
            remedy = "Check the years and the version, or give the provider's new server as base_url."
        else:
            remedy = "If this network or server needs a login, complete it and run again."
        return _Unavailable(
            f"Cannot download {remote.name} for {self.source} from {url}: the server {failure}. {remedy} "
            "Files downloaded by hand serve too: give them as `path` beside `source`.",
            f"the server {failure}",
            absent=failure.status in _NOT_THERE,
        )

    def _warn_of_age(self, target: Path, reason: str) -> None:
        warn(
            f"{self.source}: {target.name} could not be refreshed, as {reason}. "
            f"The copy downloaded {age_days(target):.0f} days ago is used."
        )
