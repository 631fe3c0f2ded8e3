"""Collecting warnings, and grouping those that many fits repeat."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from climvar.core.errors import DataWarning, listing

# Warnings of one kind open with the same words, numbers aside.
_OPENING_WORDS = 6


@contextmanager
def collecting(texts: list[str]) -> Iterator[None]:
    """Add the block's DataWarnings to `texts`, each once. Other warnings take their usual course."""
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
        return listing(own, 1) + (f"; the like in {others} more" if others else "")


def grouped(notes: Iterable[tuple[str, str]]) -> list[NoteGroup]:
    """Group (place, text) pairs. Two texts from one place are two matters, and stay apart.

    >>> groups = grouped([("Af", "It took 12 rounds."), ("Aw", "It took 9 rounds."), ("Aw", "No links.")])
    >>> [(group.text, group.extent) for group in groups]
    [('It took 12 rounds.', 'Af; the like in 1 more'), ('No links.', 'Aw')]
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
