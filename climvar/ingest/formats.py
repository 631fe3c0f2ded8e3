"""What a file is, judged by its content; archives are unpacked on the way."""

import bz2
import errno
import gzip
import lzma
import re
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from climvar.core.errors import InputError, listing
from climvar.ingest.classic import promised_bytes
from climvar.ingest.paths import is_zarr

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DEEPEST_NESTING = 3
_AGAIN = "Download or copy it again."
_SPREADSHEET = "is a spreadsheet. Save the sheet as CSV."
_REFUSED = {
    rb"GRIB...[\x01\x02]": "is a GRIB file. Ask for NetCDF, or convert it with `cdo -f nc copy`.",
    rb"\x0e\x03\x13\x01": "is an HDF4 file. Convert it to NetCDF.",
    rb"II[*+]\x00|MM\x00[*+]": "is a TIFF image. Convert it to NetCDF with a time axis.",
    rb"\x89PNG|\xff\xd8\xff|%PDF": "is a picture or a PDF, not data. Give a NetCDF file or a table.",
    rb"PAR1\x15": "is a Parquet file. Save the table as CSV.",
    rb"\xd0\xcf\x11\xe0": _SPREADSHEET,
    rb".{257}ustar": "is a tar archive. Unpack it and name the files inside.",
    rb"version https://git-lfs": "is a Git LFS pointer, not the data. Fetch it with `git lfs pull`.",
    rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|script|meta|title|!--|\?xml|error))": (
        "is a web page, not data: the server probably sent a login or error page. "
        "Log in if need be, and download it again."
    ),
    rb"\x00{512}": f"starts with nothing but zeros, as an unfinished download does. {_AGAIN}",
}


@dataclass(frozen=True)
class Content:
    """A readable file. `label` is its name in messages, also when it was inside an archive."""

    label: str
    path: Path
    kind: Literal["netcdf4", "zarr", "text"]


def damaged(label: str, cause: object) -> InputError:
    """The error for a file that is not whole."""
    return InputError(f"{label} is cut short or damaged ({cause}). {_AGAIN}")


@contextmanager
def contents(path: Path) -> Iterator[list[Content]]:
    """The data files that `path` is or holds. Unpacked copies are deleted when the block ends."""
    with tempfile.TemporaryDirectory(prefix="climvar-") as scratch:
        yield _identify(path, str(path), Path(scratch), 0)


def _identify(path: Path, label: str, scratch: Path, depth: int) -> list[Content]:
    if path.is_dir():
        return [Content(label, path, "zarr")]
    try:
        with path.open("rb") as file:
            head = file.read(1024)
    except OSError as error:
        raise InputError(
            f"{label} cannot be read ({error.strerror}). Check its name and permissions."
        ) from error
    if not head:
        raise InputError(f"{label} is empty (0 bytes). {_AGAIN}")
    if head.startswith(_CLASSIC):
        _require_whole(path, label)
    if head.startswith((*_CLASSIC, _HDF5)) or head[512:].startswith(_HDF5):
        return [Content(label, path, "netcdf4")]
    if any(magic.startswith(head) for magic in (*_CLASSIC, _HDF5)):
        raise damaged(label, f"only {len(head)} bytes")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06", *_STREAMS)):
        return _unpack(path, head, label, scratch, depth + 1)
    for pattern, reason in _REFUSED.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"{label} {reason}")
    return [Content(label, path, "text")]


def _require_whole(path: Path, label: str) -> None:
    try:
        promised = promised_bytes(path)
    except (EOFError, LookupError, OverflowError, OSError, ValueError) as error:
        raise damaged(label, "its header is incomplete") from error
    if path.stat().st_size < promised:
        raise damaged(label, f"it has {path.stat().st_size:,} of {promised:,} bytes")


def _unpack(path: Path, head: bytes, label: str, scratch: Path, depth: int) -> list[Content]:
    if depth > _DEEPEST_NESTING:
        raise InputError(f"{label} holds archives within archives. Unpack it and name the files inside.")
    folder = Path(tempfile.mkdtemp(dir=scratch))
    opener = next((opener for magic, opener in _STREAMS.items() if head.startswith(magic)), None)
    unpacked = folder / re.sub(r"(?i)(?<=.)\.(gz|bz2|xz)$", "", path.name)
    try:
        if opener:
            with opener(path, "rb") as source, unpacked.open("wb") as target:
                shutil.copyfileobj(source, target, 2**20)
        else:
            with zipfile.ZipFile(path) as archive:
                archive.extractall(folder)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(
                f"There is no room to unpack {label} in {scratch.parent}. "
                "Free some, or name a larger folder in the environment variable TMPDIR."
            ) from error
        raise damaged(label, error) from error
    return _identify(unpacked, label, scratch, depth) if opener else _members(folder, label, scratch, depth)


def _members(folder: Path, label: str, scratch: Path, depth: int) -> list[Content]:
    """The data files of a zip: its NetCDF files if there are any, else its tables. The rest are notes."""
    if (folder / "[Content_Types].xml").exists() or (folder / "content.xml").exists():
        raise InputError(f"{label} {_SPREADSHEET}")
    for store in (folder, *sorted(folder.iterdir())):
        if is_zarr(store):
            return [Content(label, store, "zarr")]
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file()
        and not re.match(r"(?i)\.|readme|licen[cs]e|.*\.(png|jpe?g|pdf|json|xml|html?|md)$", path.name)
    ]
    found = [
        content
        for path in files
        for content in _identify(path, f"{label}/{path.relative_to(folder).as_posix()}", scratch, depth)
    ]
    if not found:
        raise InputError(f"{label} holds no NetCDF file and no table. {_AGAIN}")
    return [content for content in found if content.kind != "text"] or found


@contextmanager
def open_stored(content: Content) -> Iterator[xr.Dataset]:
    """A NetCDF file or Zarr store, lazily and with its numbers as they are stored."""
    options: dict[str, Any] = {
        "engine": content.kind,
        "mask_and_scale": False,
        "decode_times": False,
        "decode_timedelta": False,
        "decode_coords": False,
        "cache": False,
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # advice on metadata that only the file's maker could follow
            groups = {"/": xr.open_dataset(content.path, **options)}
            if not groups["/"].variables:
                groups["/"].close()
                groups = xr.open_groups(content.path, **options)
    except (OSError, RuntimeError, ValueError, KeyError, TypeError) as error:
        raise damaged(content.label, getattr(error, "strerror", None) or error) from error
    try:
        filled = [name for name, group in groups.items() if group.variables]
        if not filled:
            raise InputError(f"{content.label} holds no variables. {_AGAIN}")
        if len(filled) > 1:
            raise InputError(
                f"{content.label} has several groups ({listing(filled)}). Save the one you need to a file."
            )
        yield groups[filled[0]]
    finally:
        for group in groups.values():
            group.close()
