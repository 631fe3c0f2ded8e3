"""Text as people save it: any byte-order mark, UTF-16, Windows code pages, any line ends."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from climvar.core.errors import InputError, listing, warn

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")


def read_text(path: str | os.PathLike[str]) -> str:
    r"""The text of a file, with `\n` line ends and no byte-order mark.

    A file that is neither Unicode nor ASCII does not say which code page it uses. It is read as
    Windows-1252, and a warning shows the words that depend on that choice.
    """
    path = Path(path)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    text = _decode(content, path)
    # Files joined with `cat` keep their marks in the middle; DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path} is not plain text, or is damaged: line {line} holds the control character "
            f"{control[0]!r}. Save it again as CSV or text, in UTF-8."
        )
    return unicodedata.normalize("NFC", _with_code_page(text, path))


def _decode(content: bytes, path: Path) -> str:
    """The text, with any bytes that are not UTF-8 still escaped."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), _unmarked_utf16(content))
    if encoding is None:
        return content.decode("utf-8", errors="surrogateescape")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} starts as {encoding.upper()} text but is damaged or cut short at byte "
            f"{error.start}. Save it again as UTF-8."
        ) from error


def _with_code_page(text: str, path: Path) -> str:
    """Only the stray bytes are read as Windows-1252, since an edited file may mix it with UTF-8."""
    if text.isascii() or not _STRAY_BYTES.search(text):
        return text

    def decoded(part: str) -> str:
        return _STRAY_BYTES.sub(
            lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"), part
        )

    words = dict.fromkeys(re.findall(r'[^\s,;"]+', text))
    doubtful = [repr(decoded(word)) for word in words if _STRAY_BYTES.search(word)]
    warn(
        f"{path.name} is not UTF-8, so it was read as Windows-1252 (Western European). If these words "
        f"look wrong, save it as UTF-8: {listing(doubtful, 4)}."
    )
    return decoded(text)


def _unmarked_utf16(content: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every other byte."""
    head = content[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
