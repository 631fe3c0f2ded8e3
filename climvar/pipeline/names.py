"""From names to paths: a pipeline's file, and folders that are safe on every system."""

import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from climvar.core.errors import InputError, listing
from climvar.core.system.files import shipped

_MAX_NAME_LENGTH = 48
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def find_pipeline(name: str) -> Path:
    """The file at that path, or else the shipped pipeline of that name."""
    if os.path.isfile(name):  # noqa: PTH113 (pathlib raises on a name that is too long)
        return Path(name)
    files = {file.stem: file for file in sorted(shipped("pipelines").glob("*.yaml"))}
    if name in files:
        return files[name]
    raise InputError(
        f"There is no pipeline file {name}. Give the path of a YAML file, or one of: {listing(files)}."
    )


def folder_names(names: Iterable[str], reserved: Iterable[str] = ()) -> dict[str, str]:
    """A folder name for each name. Those that would collide, letter case aside, get a suffix.

    >>> folder_names(["Great Plains", "../etc", "a/b", "A_b"])
    {'Great Plains': 'Great_Plains', '../etc': 'etc', 'a/b': 'a_b-c14cdd', 'A_b': 'A_b-...'}
    """
    stems = {name: _safe_name(name) for name in names}
    uses = Counter(stem.casefold() for stem in [*stems.values(), *reserved])
    return {
        name: stem
        if uses[stem.casefold()] == 1
        else f"{stem}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"
        for name, stem in stems.items()
    }


def effect_stems(links: Sequence[tuple[str, str, int]]) -> list[str]:
    """The path of each (source, target, lag)'s effect map within its fit's folder, without the suffix.

    >>> effect_stems([("Niño 3.4", "rain", 2)])
    ['effects/Niño_3_4_to_rain_lag2']
    """
    pairs = [f"{source}\0to\0{target}" for source, target, _ in links]  # no name holds a NUL
    stems = folder_names(pairs)
    return [f"effects/{stems[pair]}_lag{lag}" for pair, (*_, lag) in zip(pairs, links, strict=True)]


def default_folder(name: str) -> Path:
    """Where results go when --out is not given."""
    return Path(f"climvar-{_safe_name(name)}")


def _safe_name(name: str) -> str:
    stem = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFKC", name)).strip("_-")[:_MAX_NAME_LENGTH]
    if _WINDOWS_DEVICE.fullmatch(stem):
        return f"{stem}_"
    return stem or "unnamed"
