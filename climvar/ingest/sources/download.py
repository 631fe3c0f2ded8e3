"""One address to one checked, unpacked file, trying again after faults that pass."""

import gzip
import html
import shutil
import time
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from urllib.parse import urljoin

import pooch

from climvar.ingest.sources.addresses import Remote
from climvar.ingest.sources.contents import check_contents, is_plain_text, refuse_page
from climvar.ingest.sources.transfer import Failure, transfer

PAUSES_SECONDS = (1.0, 4.0)


def download(
    url: str, remote: Remote, scratch: Path, headers: Mapping[str, str], report: Callable[[float], None]
) -> Path:
    """The file, somewhere in the folder `scratch`; or the last Failure."""
    for pause in PAUSES_SECONDS:
        try:
            return _attempt(url, remote, scratch, headers, report)
        except Failure as failure:
            if not failure.passing:
                raise
            time.sleep(max(pause, failure.wait))
    return _attempt(url, remote, scratch, headers, report)


def _attempt(
    url: str, remote: Remote, scratch: Path, headers: Mapping[str, str], report: Callable[[float], None]
) -> Path:
    body = scratch / ".body"
    if remote.link:
        page = transfer(url, body, headers, lambda share: None)
        link = remote.link.search(html.unescape(body.read_text(encoding="utf-8", errors="replace")))
        if link is None:
            raise Failure("answered with a page that has no link to the data")
        url = urljoin(page.url, link[0])
    received = transfer(url, body, headers, report)
    refuse_page(body)
    if remote.sha256 and (found := pooch.file_hash(str(body))) != remote.sha256:
        raise Failure(f"sent a file with SHA-256 {found}, not the manifest's {remote.sha256}", passing=True)
    file = scratch / remote.name.removesuffix(".gz")
    packed = _unpack(body, file)
    if not (received.length_known or remote.sha256 or packed) and is_plain_text(file):
        # Plain text has no end marker: it must end a line, and arrive the same way twice.
        transfer(url, body, headers, report)
        if not file.read_bytes().endswith(b"\n") or file.read_bytes() != body.read_bytes():
            raise Failure("cut the transfer off", passing=True)
    check_contents(file, remote.variables)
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
        raise Failure("sent an archive that is damaged or cut off", passing=True) from error
    return True
