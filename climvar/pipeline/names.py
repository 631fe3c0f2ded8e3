"""Names of the user's choosing as folder names that are safe on every system."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

_LONGEST = 48
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def folder_names(names: Iterable[str], reserved: Iterable[str] = ()) -> dict[str, str]:
    """A folder name for each name. Those that would collide, letter case aside, get a suffix.

    >>> folder_names(["Great Plains", "../etc", "a/b", "A_b"])
    {'Great Plains': 'Great_Plains', '../etc': 'etc', 'a/b': 'a_b-c14cdd', 'A_b': 'A_b-...'}
    """
    stems = {name: _stem(name) for name in names}
    uses = Counter(stem.casefold() for stem in [*stems.values(), *reserved])
    return {
        name: stem
        if uses[stem.casefold()] == 1
        else f"{stem}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"
        for name, stem in stems.items()
    }


def default_folder(name: str) -> Path:
    """Where results go when --out is not given."""
    return Path(f"climvar-{_stem(name)}")


def _stem(name: str) -> str:
    stem = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFKC", name)).strip("_-")[:_LONGEST]
    if _WINDOWS_DEVICE.fullmatch(stem):
        return f"{stem}_"
    return stem or "unnamed"
