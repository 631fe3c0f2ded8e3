"""Text as people save it: any byte-order mark, UTF-16, Windows code pages, any line ends."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from climvar.errors import InputError, listing, warn

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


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
    if _CONTROL_CHARACTER.search(text):
        raise _not_text(path)
    return unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text))


def _decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), _unmarked_utf16(content))
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path} starts as {encoding.upper()} text but is damaged or cut short at byte "
                f"{error.start}. Save it again as UTF-8."
            ) from error
    text = content.decode("cp1252", errors="replace")
    if _CONTROL_CHARACTER.search(text):
        raise _not_text(path)
    words = dict.fromkeys(word for word in re.findall(r"[^\t\r\n ,;\"]+", text) if not word.isascii())
    warn(
        f"{path.name} is not UTF-8, so it was read as Windows-1252 (Western European). If these words "
        f"look wrong, save it as UTF-8: {listing(map(repr, words), 4)}."
    )
    return text


def _unmarked_utf16(content: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every other byte."""
    head = content[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _not_text(path: Path) -> InputError:
    return InputError(
        f"{path} is not a text file, or is damaged. If it is a spreadsheet, save it as CSV (UTF-8)."
    )
