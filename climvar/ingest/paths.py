"""From what the user typed to the files that are there."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from climvar.core.errors import InputError

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]

_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")


def is_zarr(path: Path) -> bool:
    """Whether a folder is a Zarr store."""
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def expand_paths(paths: Paths) -> list[Path]:
    """The files named by a path, a glob or a list of them, each once, globs in sorted order."""
    items = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    if not items:
        raise InputError("No files were given. Give a path, a glob such as 'cru/*.nc', or a list of them.")
    found: dict[Path, Path] = {}
    for item in items:
        for path in _expand(item):
            found.setdefault(path.resolve(), path)
    return list(found.values())


def _expand(item: object) -> list[Path]:
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"Expected the path of a file, but got a {type(item).__name__}. Save it to a file.")
    text = os.fspath(item)
    if re.match(r"[a-z][a-z0-9+]+://", text):
        raise InputError(f"{text} is a web address. Download the file and give its path.")
    path = Path(os.path.expanduser(text))  # noqa: PTH111 (pathlib raises on an unknown ~user)
    if os.path.exists(path):  # noqa: PTH110 (pathlib raises on a name that is too long)
        if path.is_dir() and not is_zarr(path):
            raise InputError(f"{path} is a folder. Name its files, as in '{path / '*.nc'}'.")
        return [path]
    if not re.search(r"[*?[]", text):
        raise InputError(f"{text} does not exist. Check the name, and the folder you are in ({Path.cwd()}).")
    matches = map(Path, sorted(glob.glob(str(path), recursive=True)))  # noqa: PTH207 (absolute patterns)
    files = [match for match in matches if not match.is_dir() or is_zarr(match)]
    if not files:
        raise InputError(
            f"No file matches {text}. Check the pattern, and the folder you are in ({Path.cwd()})."
        )
    return files
