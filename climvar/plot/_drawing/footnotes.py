"""Links' cautions as footnotes: a mark beside each link, and each reason once under the figure."""

import re
from collections.abc import Iterable

_SIGNS = "†‡§¶"


class Footnotes:
    """The distinct reasons in some links' cautions, each with its mark.

    Examples
    --------
    >>> notes = Footnotes(["Short.", "", "Short. Noisy."])
    >>> notes.marks("Short. Noisy."), notes.text.splitlines()
    (' †‡', ['† Short.', '‡ Noisy.'])
    """

    def __init__(self, cautions: Iterable[str]) -> None:
        reasons = dict.fromkeys(reason for caution in cautions for reason in _reasons(caution))
        self._signs = {
            reason: _SIGNS[number] if number < len(_SIGNS) else f"[{number + 1}]"
            for number, reason in enumerate(reasons)
        }
        self.text = "\n".join(f"{sign} {reason}" for reason, sign in self._signs.items())

    def marks(self, caution: str) -> str:
        """What follows the name of a link with this caution; empty if it has none."""
        return f" {''.join(self._signs[reason] for reason in _reasons(caution))}".rstrip()


def _reasons(caution: str) -> list[str]:
    """Each reason is one sentence, with its remedy."""
    return re.split(r"(?<=\.) (?=[A-Z])", caution) if caution else []
