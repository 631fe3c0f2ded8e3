"""How gaps, months and dates are spelt, and quick tests of what one cell looks like."""

import re

from climvar.ingest.tables.names import key

GAPS = frozenset(
    "|na|n/a|n.a.|nan|-nan|<na>|null|none|missing|#n/a|#nv|\\n|-|--|---|–|—|.|..|?".split("|")  # noqa: SIM905
)

# English, German, French, Spanish, Portuguese, Italian and Dutch. Three letters or more name a month.
_MONTHS = (
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_YEAR = r"[12]\d{3}"
_NUMERIC_DATE = re.compile(
    rf"[Xx]?{_YEAR}([-/_M]\d\d?|\.\d\d?\.\d\d?|\.(0[1-9]|1[0-2])$|(0[1-9]|1[0-2])([0-3]\d)?$)"
    rf"|\d\d?[-/.]\d\d?[-/.]\d\d|\d\d?[-/]{_YEAR}$"
)
_NAMED_DATE = re.compile(r"(?:\d{1,4}\W*)?([^\W\d]{3,10})[\W\d]*")
_NUMBER = re.compile(r"[-+−(]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?[-)]?")


def month_number(word: str) -> int | None:
    """The month that a word names.

    >>> month_number("Sept."), month_number("März"), month_number("ANN")
    (9, 3, None)
    """
    return _MONTH_NUMBERS.get(key(word))


def looks_like_date(cell: str) -> bool:
    if _NUMERIC_DATE.match(cell):
        return True
    named = _NAMED_DATE.fullmatch(cell)
    return bool(named and month_number(named[1]) and re.search(r"\d\d", cell))


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date, as no name would."""
    return bool(_NUMBER.fullmatch(cell)) or looks_like_date(cell)
