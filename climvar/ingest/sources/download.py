"""One download: the HTTP transfer, its retries, and the checks that it is the data that was asked for."""

import gzip
import html
import math
import os
import shutil
import time
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

import pooch
import requests

from climvar.core.errors import DataWarning, InputError, listing
from climvar.ingest.formats import data_files, open_undecoded
from climvar.ingest.sources.manifest import RemoteFile
from climvar.ingest.tables import read_table
from climvar.version import __version__

PAUSES_SECONDS = (1.0, 4.0)  # before the second and the third attempt

TIMEOUT_VARIABLE = "CLIMVAR_TIMEOUT"
_DEFAULT_TIMEOUT_SECONDS = 60.0
_CHUNK_BYTES = 2**18


class DownloadError(Exception):
    """Why a download did not give the data. The text continues the sentence "The server ...".

    A `transient` error is worth retrying, after at least `wait` seconds. `status` is the HTTP status.
    """

    def __init__(
        self, text: str, *, transient: bool = False, status: int | None = None, wait: float = 0
    ) -> None:
        super().__init__(text)
        self.transient, self.status, self.wait = transient, status, wait


def download(
    url: str, remote: RemoteFile, scratch: Path, headers: Mapping[str, str], report: Callable[[float], None]
) -> Path:
    """Download, unpack and check a file in the folder `scratch`. Transient errors are retried."""
    for pause in PAUSES_SECONDS:
        try:
            return _attempt(url, remote, scratch, headers, report)
        except DownloadError as failure:
            if not failure.transient:
                raise
            time.sleep(max(pause, failure.wait))
    return _attempt(url, remote, scratch, headers, report)


def _attempt(
    url: str, remote: RemoteFile, scratch: Path, headers: Mapping[str, str], report: Callable[[float], None]
) -> Path:
    body = scratch / ".body"
    if remote.link:
        page = _transfer(url, body, headers, lambda share: None)
        link = remote.link.search(html.unescape(body.read_text(encoding="utf-8", errors="replace")))
        if link is None:
            raise DownloadError("answered with a page that has no link to the data")
        url = urljoin(page.url, link[0])
    received = _transfer(url, body, headers, report)
    _refuse_web_page(body)
    if remote.sha256 and (found := pooch.file_hash(str(body))) != remote.sha256:
        raise DownloadError(
            f"sent a file with SHA-256 {found}, not the manifest's {remote.sha256}", transient=True
        )
    file = scratch / remote.name.removesuffix(".gz")
    packed = _unpack(body, file)
    if not (received.length_known or remote.sha256 or packed) and _is_plain_text(file):
        # A cut in plain text cannot be seen, so require a final line end and an identical second copy.
        _transfer(url, body, headers, report)
        if not file.read_bytes().endswith(b"\n") or file.read_bytes() != body.read_bytes():
            raise DownloadError("cut the transfer off", transient=True)
    _check_contents(file, remote.variables)
    return file


def _unpack(body: Path, file: Path) -> bool:
    """Move the body to `file`, and say whether it was packed. Some servers unpack a .gz on the way."""
    with body.open("rb") as stream:
        packed = stream.read(2) == b"\x1f\x8b"
    if not packed:
        body.replace(file)
        return False
    try:
        with gzip.open(body) as archive, file.open("wb") as unpacked:
            shutil.copyfileobj(archive, unpacked, 2**20)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise DownloadError("sent an archive that is damaged or cut off", transient=True) from error
    return True


@dataclass(frozen=True)
class _Received:
    """`url` is the address after redirects. Without `length_known`, a cut-off body looks complete."""

    url: str
    length_known: bool


class _ProgressBar:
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


def _transfer(
    url: str, target: Path, headers: Mapping[str, str], report: Callable[[float], None]
) -> _Received:
    """Write the body to `target`. Raises DownloadError for the server's faults, and OSError for the disk's."""
    timeout = _timeout_seconds()
    responses: list[requests.Response] = []

    def record(response: requests.Response, **_: Any) -> None:
        responses.append(response)

    downloader = pooch.HTTPDownloader(
        progressbar=_ProgressBar(report),
        chunk_size=_CHUNK_BYTES,
        timeout=timeout,
        headers={"User-Agent": f"climvar/{__version__}", **headers},
        hooks={"response": record},
    )
    try:
        downloader(url, target, None)
    except requests.HTTPError as error:
        raise _http_error(responses[-1]) from error
    except requests.RequestException as error:
        raise _connection_error(
            error, timeout, answered=bool(responses) and not responses[-1].is_redirect
        ) from error
    finally:
        for response in responses:
            response.close()
    last = responses[-1]
    length_known = (
        "Content-Length" in last.headers or "chunked" in last.headers.get("Transfer-Encoding", "").lower()
    )
    return _Received(last.url, length_known)


def _http_error(response: requests.Response) -> DownloadError:
    status, retry_after = response.status_code, response.headers.get("Retry-After", "")
    return DownloadError(
        f"answered {status} {response.reason}".strip(),
        transient=status >= 500 or status in (408, 429),
        status=status,
        wait=min(int(retry_after), 120) if retry_after.isdecimal() else 0,
    )


def _connection_error(error: requests.RequestException, timeout: float, *, answered: bool) -> DownloadError:
    if isinstance(error, requests.Timeout) or "timed out" in str(error):
        return DownloadError(
            f"sent nothing for {timeout:g} s ({TIMEOUT_VARIABLE} sets this limit)", transient=True
        )
    if isinstance(error, requests.exceptions.SSLError) and "certificate" in str(error).lower():
        return DownloadError("has a certificate that could not be verified")
    if isinstance(error, requests.TooManyRedirects):
        return DownloadError("redirects in a circle, as it does when a login is missing")
    return DownloadError("cut the transfer off" if answered else "could not be reached", transient=True)


def _timeout_seconds() -> float:
    text = os.environ.get(TIMEOUT_VARIABLE) or str(_DEFAULT_TIMEOUT_SECONDS)
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{TIMEOUT_VARIABLE} is {text!r}. Set it to a positive number of seconds, such as 60.")


def _refuse_web_page(body: Path) -> None:
    """Raise if the body is a web page. A login page would come again, so it is not retried."""
    with body.open("rb") as file:
        head = file.read(512).removeprefix(b"\xef\xbb\xbf").lstrip()
    if head.startswith(b"<"):
        raise DownloadError("sent a web page, such as a login form, in place of the data")


def _is_plain_text(path: Path) -> bool:
    with _as_download_error(path), data_files(path) as found:
        return found[0].kind == "text" and found[0].path == path


def _check_contents(path: Path, variables: Sequence[str]) -> None:
    """Raise DownloadError unless the file is whole, can be read, and holds the variables."""
    names: list[str] = []
    with _as_download_error(path), data_files(path) as found:
        for content in found:
            with read_table(content.path) if content.kind == "text" else open_undecoded(content) as stored:
                names += map(str, stored.data_vars)
    if absent := [name for name in variables if name not in names]:
        raise DownloadError(f"sent a file that has {listing(names)} but not {listing(absent)}")


@contextmanager
def _as_download_error(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # The warnings are issued later, when the file is read.
            warnings.simplefilter("ignore", DataWarning)
            yield
    except InputError as error:
        cause = str(error).replace(str(path), "it").split(". ")[0]
        raise DownloadError(f"sent a file that cannot be used: {cause}", transient=True) from error
