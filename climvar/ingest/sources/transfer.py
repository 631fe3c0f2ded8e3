"""One HTTP body to a file, resumed where an earlier attempt, or an earlier run, was cut off.

A part is resumed only if the server gave the file's length and an ETag or a date, and still gives the same.
Otherwise the start of one release could be joined to the end of the next.
"""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import requests

from climvar.ingest.sources.connection import DownloadError, ask

_CHUNK_BYTES = 2**16
_PART, _NOTE = ".climvar-part", ".climvar-part-of"


@dataclass(frozen=True)
class Received:
    """`url` is the address after redirects. Without `length_known`, a cut-off body looks complete."""

    url: str
    length_known: bool


def can_resume(file: Path) -> bool:
    """Whether this is the part of a body, or the note beside it, that a later transfer can go on from."""
    return file.suffix in (_PART, _NOTE) and all(file.with_suffix(end).is_file() for end in (_PART, _NOTE))


def transfer(url: str, target: Path, authorization: str | None, report: Callable[[float], None]) -> Received:
    """Write the body to `target`. Raises DownloadError for the server's faults, and OSError for the disk's."""
    part = target.with_name(hashlib.sha256(url.encode()).hexdigest()[:16] + _PART)
    note = part.with_suffix(_NOTE)
    had = part.stat().st_size if can_resume(part) else 0
    known = note.read_text(encoding="utf-8", errors="replace") if had else ""
    headers = {}
    if resuming := re.fullmatch(r"\d+ ([!-~][ -~]*)", known):
        headers = {"Range": f"bytes={had}-", "If-Range": resuming[1], "Accept-Encoding": "identity"}
    try:
        with ask(url, authorization, headers) as response:
            start, length = _extent(response)
            release = _release(response, length)
            if start and not release and known.startswith(f"{length} "):
                release = known  # a server that has checked If-Range need not repeat the date
            if response.status_code == 206 and (start, release) != (had, known):
                raise DownloadError(
                    "sent a piece of the file that was not asked for", transient=True, status=416
                )
            note.unlink(missing_ok=True)
            with part.open("ab" if start else "wb") as file:
                if release:
                    note.write_text(release, encoding="utf-8")
                for chunk in response.iter_content(_CHUNK_BYTES):
                    file.write(chunk)
                    if length:
                        report(min(file.tell() / length, 1))
        if length is not None and part.stat().st_size != length:
            raise DownloadError("cut the transfer off", transient=True)
    except DownloadError as failure:
        if failure.status == 416 and headers:
            note.unlink()
            return transfer(url, target, authorization, report)
        failure.advanced = can_resume(part) and part.stat().st_size > had
        raise
    note.unlink(missing_ok=True)
    part.replace(target)
    report(1)
    chunked = "chunked" in response.headers.get("Transfer-Encoding", "").lower()
    return Received(response.url, "Content-Length" in response.headers or chunked or length is not None)


def _extent(response: requests.Response) -> tuple[int, int | None]:
    """Where in the file the body starts, and the whole file's length. A body packed for the way tells neither."""
    if response.headers.get("Content-Encoding", "identity").lower() != "identity":
        return 0, None
    if response.status_code == 206:
        stated = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", "").strip())
        return (int(stated[1]), int(stated[2])) if stated else (-1, None)
    length = response.headers.get("Content-Length", "").strip()
    return 0, int(length) if length.isdecimal() else None


def _release(response: requests.Response, length: int | None) -> str:
    """The length and the validator that tell this release of the file from others; empty if there are none."""
    tag = response.headers.get("ETag", "")
    validator = tag if tag and not tag.startswith("W/") else response.headers.get("Last-Modified")
    return f"{length} {validator}" if length and validator else ""
