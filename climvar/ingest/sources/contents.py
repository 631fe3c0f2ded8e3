"""Whether a download is the data that was asked for."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from climvar.core.errors import DataWarning, InputError, listing
from climvar.ingest.formats import contents, open_stored
from climvar.ingest.sources.transfer import Failure
from climvar.ingest.tables import read_table


def refuse_page(body: Path) -> None:
    """A login page will come again however often we ask, so it is no passing fault."""
    with body.open("rb") as file:
        head = file.read(512).removeprefix(b"\xef\xbb\xbf").lstrip()
    if head.startswith(b"<"):
        raise Failure("sent a web page, such as a login form, in place of the data")


def is_plain_text(path: Path) -> bool:
    with _as_failure(path), contents(path) as found:
        return found[0].kind == "text" and found[0].path == path


def check_contents(path: Path, variables: Sequence[str]) -> None:
    """Raise Failure unless the file is whole, can be read, and holds the variables."""
    names: list[str] = []
    with _as_failure(path), contents(path) as found:
        for content in found:
            with read_table(content.path) if content.kind == "text" else open_stored(content) as stored:
                names += map(str, stored.data_vars)
    if absent := [name for name in variables if name not in names]:
        raise Failure(f"sent a file that has {listing(names)} but not {listing(absent)}")


@contextmanager
def _as_failure(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # They are given when the file is read for use.
            warnings.simplefilter("ignore", DataWarning)
            yield
    except InputError as error:
        cause = str(error).replace(str(path), "it").split(". ")[0]
        raise Failure(f"sent a file that cannot be used: {cause}", passing=True) from error
