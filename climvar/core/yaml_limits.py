"""Limits on a YAML file, checked before it is built: a few lines of aliases can stand for billions of values."""

from dataclasses import dataclass
from pathlib import Path

import yaml

from climvar.core.errors import InputError

MOST_CHARACTERS = 2_000_000
MOST_VALUES = 100_000
MOST_LEVELS = 50


@dataclass
class _Size:
    """The size of a value with its aliases written out."""

    values: int = 0
    characters: int = 0
    levels: int = 0


def require_within_limits(text: str, file: Path) -> None:
    """Raise InputError for a file too large or too deep, or yaml.YAMLError for one that is not YAML."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"{file} has over {MOST_CHARACTERS:,} characters. Check that it is the file you meant."
        )
    total = _Size()
    anchors: dict[str | None, _Size] = {}
    # For each list or mapping that has not ended: its anchor, and the totals when it began.
    unfinished: list[tuple[str | None, _Size]] = []
    for event in yaml.parse(text, yaml.SafeLoader):
        place, added = f"{file}, line {event.start_mark.line + 1}", _Size()
        if isinstance(event, yaml.CollectionStartEvent):
            unfinished.append((event.anchor, _Size(total.values, total.characters)))
            added = _Size(1)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = unfinished.pop()
            added = _Size(levels=before.levels + 1)
            anchors[anchor] = _Size(
                total.values - before.values, total.characters - before.characters, added.levels
            )
        elif isinstance(event, yaml.ScalarEvent):
            added = anchors[event.anchor] = _Size(1, len(event.value))
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in unfinished):
                raise InputError(f"{place}: An alias refers to itself. Remove it.")
            added = anchors.get(event.anchor, added)  # an unknown one is the loader's to report
        total.values += added.values
        total.characters += added.characters
        if unfinished:
            parent = unfinished[-1][1]
            parent.levels = max(parent.levels, added.levels)
        if len(unfinished) + added.levels > MOST_LEVELS:
            raise InputError(
                f"{place}: Values are nested over {MOST_LEVELS} levels deep. Check the brackets and aliases."
            )
        if total.values > MOST_VALUES or total.characters > MOST_CHARACTERS:
            raise InputError(
                f"{place}: With its aliases written out, the file has over {MOST_VALUES:,} values or "
                f"{MOST_CHARACTERS:,} characters. Use fewer aliases within aliases, or split the file."
            )
