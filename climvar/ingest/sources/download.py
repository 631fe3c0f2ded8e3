"""One download, and the checks that it is the data that was asked for."""

import gzip
import html
import shutil
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urljoin

import pooch

from climvar.core.errors import DataWarning, InputError, listing
from climvar.ingest.formats import data_files, open_undecoded
from climvar.ingest.sources.connection import DownloadError, with_retries
from climvar.ingest.sources.manifest import RemoteFile
from climvar.ingest.sources.transfer import transfer
from climvar.ingest.tables import read_table


def download(
    url: str, remote: RemoteFile, scratch: Path, report: Callable[[float], None], authorization: str | None
) -> Path:
    """Download, unpack and check a file in the folder `scratch`. Transient errors are retried."""
    return with_retries(lambda: _attempt(url, remote, scratch, report, authorization))


def _attempt(
    url: str, remote: RemoteFile, scratch: Path, report: Callable[[float], None], authorization: str | None
) -> Path:
    body = scratch / ".body"
    if remote.link:
        page = transfer(url, body, authorization, lambda share: None)
        link = remote.link.search(html.unescape(body.read_text(encoding="utf-8", errors="replace")))
        if link is None:
            raise DownloadError("answered with a page that has no link to the data")
        url = urljoin(page.url, link[0])
    received = transfer(url, body, authorization, report)
    _refuse_web_page(body)
    if remote.sha256 and (found := pooch.file_hash(str(body))) != remote.sha256:
        raise DownloadError(
            f"sent a file with SHA-256 {found}, not the manifest's {remote.sha256}", transient=True
        )
    file = scratch / remote.name.removesuffix(".gz")
    packed = _unpack(body, file)
    if not (received.length_known or remote.sha256 or packed) and _is_plain_text(file):
        # A cut in plain text cannot be seen, so require a final line end and an identical second copy.
        transfer(url, body, authorization, report)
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


def _refuse_web_page(body: Path) -> None:
    """Raise if the body is a web page. A login page would come again, so it is not retried."""
    with body.open("rb") as file:
        head = file.read(512).removeprefix(b"\xef\xbb\xbf").lstrip()
    if head.startswith(b"<"):
        raise DownloadError("sent a web page, such as a login form, in place of the data", wants_login=True)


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
