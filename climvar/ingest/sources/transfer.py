"""One HTTP transfer, and the ways in which it fails."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pooch
import requests

from climvar.core.errors import InputError
from climvar.version import __version__

TIMEOUT_VARIABLE = "CLIMVAR_TIMEOUT"
_DEFAULT_TIMEOUT_SECONDS = 60.0
_CHUNK_BYTES = 2**18


class Failure(Exception):
    """Why a download did not give the data. The text continues "The server ..."."""

    def __init__(
        self, text: str, *, passing: bool = False, status: int | None = None, wait: float = 0
    ) -> None:
        super().__init__(text)
        self.passing, self.status, self.wait = passing, status, wait


@dataclass(frozen=True)
class Received:
    """`url` is the address after redirects. Without `length_known`, a cut-off body looks complete."""

    url: str
    length_known: bool


class _Bar:
    """The progress bar that pooch expects, reporting the share of the file received."""

    def __init__(self, report: Callable[[float], None]) -> None:
        self.total, self._done, self._report = 0, 0, report

    def update(self, amount: int) -> None:
        self._done += amount
        if self.total:
            self._report(min(self._done / self.total, 1))

    def reset(self) -> None:
        self._done = 0

    def close(self) -> None:
        self._report(1)


def transfer(url: str, target: Path, headers: Mapping[str, str], report: Callable[[float], None]) -> Received:
    """Write the body to `target`. Raises Failure for the server's faults, and OSError for the disk's."""
    timeout = _timeout_seconds()
    responses: list[requests.Response] = []

    def keep(response: requests.Response, **_: Any) -> None:
        responses.append(response)

    download = pooch.HTTPDownloader(
        progressbar=_Bar(report),
        chunk_size=_CHUNK_BYTES,
        timeout=timeout,
        headers={"User-Agent": f"climvar/{__version__}", **headers},
        hooks={"response": keep},
    )
    try:
        download(url, target, None)
    except requests.HTTPError as error:
        raise _refusal(responses[-1]) from error
    except requests.RequestException as error:
        raise _fault(error, timeout, answered=bool(responses) and not responses[-1].is_redirect) from error
    finally:
        for response in responses:
            response.close()
    last = responses[-1]
    framed = (
        "Content-Length" in last.headers or "chunked" in last.headers.get("Transfer-Encoding", "").lower()
    )
    return Received(last.url, framed)


def _refusal(response: requests.Response) -> Failure:
    status, retry_after = response.status_code, response.headers.get("Retry-After", "")
    return Failure(
        f"answered {status} {response.reason}".strip(),
        passing=status >= 500 or status in (408, 429),
        status=status,
        wait=min(int(retry_after), 120) if retry_after.isdecimal() else 0,
    )


def _fault(error: requests.RequestException, timeout: float, *, answered: bool) -> Failure:
    if isinstance(error, requests.Timeout) or "timed out" in str(error):
        return Failure(f"sent nothing for {timeout:g} s ({TIMEOUT_VARIABLE} sets this limit)", passing=True)
    if isinstance(error, requests.exceptions.SSLError) and "certificate" in str(error).lower():
        return Failure("has a certificate that could not be verified")
    if isinstance(error, requests.TooManyRedirects):
        return Failure("redirects in a circle, as it does when a login is missing")
    return Failure("cut the transfer off" if answered else "could not be reached", passing=True)


def _timeout_seconds() -> float:
    text = os.environ.get(TIMEOUT_VARIABLE) or str(_DEFAULT_TIMEOUT_SECONDS)
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{TIMEOUT_VARIABLE} is {text!r}. Set it to a positive number of seconds, such as 60.")
