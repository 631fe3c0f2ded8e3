"""What a column's name says: its role, and its units."""

import re
import unicodedata
from collections.abc import Sequence

TIME_ROLES = frozenset({"time", "year", "month", "day", "doy", "hour", "minute"})

# Within a role, earlier names win when a table has several.
_ALIASES = {
    "time": "date datetime time timestamp validtime datum fecha zeit yearmonth yyyymm yyyymmdd times dates "
    "timeutc dateutc decimaldate decimalyear timedecimal decimal",
    "year": "year yr yyyy years jahr annee ano anno jaar",
    "month": "month mon mo months monat mois mes mese maand mm",
    "day": "day dy tag jour dia giorno dag dd",
    "doy": "doy dayofyear",
    "hour": "hour hr hh",
    "minute": "minute",
    "lat": "lat latitude lats latitud latitudine breite breitengrad latdeg latdd decimallatitude",
    "lon": "lon longitude long lng lons longitud longitudine lange laenge langengrad londeg londd "
    "decimallongitude",
    "site": "site sitename sitessitename station stationid siteid sitecode stationcode stationname "
    "location locationid locationname name city place id",
    "member": "member realization realisation ensemblemember memberid",
    "variable": "variable parameter element variablename var",
    "value": "value values",
    "units": "units unit",
}
_ROLE_OF = {name: role for role, names in _ALIASES.items() for name in names.split()}
_PRIORITY = {name: rank for rank, name in enumerate(_ROLE_OF)}
# By themselves these are as likely to be rain in mm, wind direction, relative humidity or an anomaly.
_ONLY_BESIDE = {
    "mm": "year",
    "dd": "yyyy",
    "hh": "yyyy",
    "hr": "dy",
    "tag": "monat",
    "dia": "mes",
    "ano": "mes",
}
_DESCRIPTIVE = re.compile(
    r"(elev|elevation|altitude|unnamed\d+|notes?|comments?|remarks?|zone)|.*(flags?|qc|attributes)"
)
_BRACKETS = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_UNIT = re.compile(
    r"[%°℃1]|(deg\w*|celsius|kelvin|percent\w*|days?|hours?|[cfk]|[mck]?m|in|inch(es)?|[hk]?pa|mb(ar)?|"
    r"pp[mbt]v?|[kmµu]?g|[km]?[wj]h?|[mµun]?mol|du)(?![a-z])",
    re.IGNORECASE,
)


def key(name: str) -> str:
    """A name without case, accents, spaces or punctuation.

    >>> key(" São_Paulo ")
    'saopaulo'
    """
    return "".join(letter for letter in unicodedata.normalize("NFKD", name).casefold() if letter.isalnum())


def split_note(header: str) -> tuple[str, str]:
    """A header's name, and the note in brackets after it."""
    match = _BRACKETS.fullmatch(header)
    return (match[1], (match[2] or match[3] or "").strip()) if match else (header, "")


def split_units(header: str) -> tuple[str, str]:
    """A header's name and units. Brackets that do not hold a unit stay in the name.

    >>> split_units("pre (mm/month)"), split_units("tmp (max)")
    (('pre', 'mm/month'), ('tmp (max)', ''))
    """
    name, note = split_note(header)
    return (name, note) if _UNIT.match(note) else (header, "")


def find_roles(headers: Sequence[str]) -> dict[str, list[int]]:
    """The columns that could play each role, the likeliest first.

    >>> find_roles(["Date", "LAT", "Longitude (°E)", "tmp"])
    {'time': [0], 'lat': [1], 'lon': [2]}
    """
    keys = [key(split_note(header)[0]) for header in headers]
    known = {column: name for column, name in enumerate(keys) if name in _ROLE_OF}
    present = {*keys, *(_ROLE_OF[name] for name in known.values())}
    roles: dict[str, list[int]] = {}
    for column in sorted(known, key=lambda column: _PRIORITY[keys[column]]):
        name = keys[column]
        role = _ROLE_OF[name]
        if name not in _ONLY_BESIDE or (_ONLY_BESIDE[name] in present and role not in roles):
            roles.setdefault(role, []).append(column)
    return roles


def is_descriptive(header: str) -> bool:
    """Whether a column describes the site or the record, rather than the climate."""
    return bool(_DESCRIPTIVE.fullmatch(key(split_note(header)[0])))
