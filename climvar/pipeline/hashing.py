"""Hashes of files and settings, by which a run knows what it can reuse."""

import hashlib
import json
from pathlib import Path
from typing import Any

from climvar.version import __version__


def file_hash(path: Path) -> str:
    """SHA-256 of a file, or of the names and contents of a folder's files (a Zarr store)."""
    if path.is_dir():
        files = [(file.relative_to(path).as_posix(), file_hash(file)) for file in _files_under(path)]
        return content_hash(json.dumps(files).encode())
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _files_under(folder: Path) -> list[Path]:
    return sorted(file for file in folder.rglob("*") if file.is_file())


def content_hash(content: bytes) -> str:
    """SHA-256, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()


def work_key(*dependencies: Any) -> str:
    """The hash of climvar's version and all that a piece of work depends on. Equal keys mean equal results."""
    text = json.dumps([__version__, dependencies], sort_keys=True, default=lambda model: model.model_dump())
    return content_hash(text.encode())
