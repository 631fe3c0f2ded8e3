"""A run's warnings: collected as notes, and grouped where many fits repeat them."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from climvar.core.errors import DataWarning, listing

# Warnings of one kind open with the same words, numbers aside.
_OPENING_WORDS = 6


class Note(NamedTuple):
    """A warning, and the label of the part that gave it; the label is empty if no part did."""

    place: str
    text: str


@contextmanager
def collect_warnings(texts: list[str]) -> Iterator[None]:
    """Add the block's DataWarnings to `texts`, each once. Other warnings are shown as usual."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        show_as_usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: object) -> None:
            if not issubclass(category, DataWarning):
                show_as_usual(message, category, *place)  # type: ignore[arg-type]
            elif str(message) not in texts:
                texts.append(str(message))

        warnings.showwarning = show  # type: ignore[assignment]
        yield


@dataclass
class NoteGroup:
    """Warnings that differ only in their details: each text with the parts that gave it."""

    places_by_text: dict[str, list[str]] = field(default_factory=dict)

    @property
    def text(self) -> str:
        return next(iter(self.places_by_text))

    @property
    def places(self) -> list[str]:
        return list(
            dict.fromkeys(place for places in self.places_by_text.values() for place in places if place)
        )

    @property
    def extent(self) -> str:
        """Where `text` arose, and how many other parts gave one like it."""
        own = [place for place in self.places_by_text[self.text] if place]
        others = len(self.places) - len(own)
        return listing(own, 1) + (f"; similar in {others} more" if others else "")


def group_notes(notes: Iterable[Note]) -> list[NoteGroup]:
    """Group warnings of one kind. Two texts from the same place stay apart, as they concern different things.

    >>> notes = [Note("Af", "It took 12 rounds."), Note("Aw", "It took 9 rounds."), Note("Aw", "No links.")]
    >>> [(group.text, group.extent) for group in group_notes(notes)]
    [('It took 12 rounds.', 'Af; similar in 1 more'), ('No links.', 'Aw')]
    """
    kinds: dict[str, list[NoteGroup]] = {}
    for place, text in notes:
        opening = " ".join(re.sub(r"[-+]?\d[\d.,e+-]*", "#", text).split()[:_OPENING_WORDS])
        similar = kinds.setdefault(opening, [])
        group = next((group for group in similar if text in group.places_by_text), None)
        group = group or next((group for group in similar if place and place not in group.places), None)
        if group is None:
            similar.append(group := NoteGroup())
        group.places_by_text.setdefault(text, []).append(place)
    return [group for similar in kinds.values() for group in similar]
