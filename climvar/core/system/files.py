"""Atomic writes, and the files that ship with the package."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL_PREFIX = ".climvar-partial-"


@contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `target`, and move it into place only if the block succeeds.

    The scratch file keeps the suffix, since many writers choose their format by it.
    """
    target = Path(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(target: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(target) as scratch:
        scratch.write_text(text, encoding="utf-8")


def shipped(name: str) -> Path:
    """`data_manifest.yaml` or `pipelines`: inside an installed wheel, or at the root of a checkout."""
    package = Path(__file__).parents[2]
    in_wheel = package / "shipped" / name
    return in_wheel if in_wheel.exists() else package.parent / name
