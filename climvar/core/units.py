"""Units: what a text means, whether two agree, how to write them, and whether values are amounts.

A text is split into words with powers, since files follow UDUNITS' grammar only loosely. Pint gives each word
its size and dimension. It takes half a second to load, so it is asked only when the words leave a doubt.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

_DEGREES = r"(?:deg(?:rees?|s)?\.?|°)[ _]*"
# Rewritten in this order, before a text is split into words.
_PHRASES = {
    r"(?i)^(0-1|\(0 - 1\)|fraction|dimensionless|unitless|none|-)$": "1",
    rf"(?i)(?:{_DEGREES}|^)c\b|(?:{_DEGREES})?(celsius|centigrade)": " degC",
    rf"(?i)(?:{_DEGREES}|^)f\b|(?:{_DEGREES})?fahrenheit": " degF",
    rf"(?i){_DEGREES}k(elvins?)?\b": " K",
    r"(?i)\b(of )?(water equivalent|w\.e\.)": "",
    r"(?i)dobson[ _]units?": "DU",
    r"(?i)\bper[ _]?cent(age)?\b": "%",
    r"(?i)\bper\b": "/",
    r"\b10(\^|\*\*)(?=[-+]?\d)": "1e",
    r"\*\*|[\^{}]": "",
    r"\b([Kk]?g|[kmM]?[WJ]|N)(?=m-\d)": r"\1 ",  # Wm-2
    r"\b([cm]?m)(?=(s|hr?|d|day|mon|month)-1)": r"\1 ",  # ms-1 is never per millisecond
}
# Symbols with their spellings, in any case. Other words keep their case: mW is not MW, nor Mm mm.
_SPELLINGS = {
    "K": "k|kelvins?",
    "Pa": "pa|pascals?",
    "hPa": "hpa|mb|mbar|millibars?|hectopascals?",
    "kPa": "kpa",
    "m": "m|met(er|re)s?",
    "cm": "cm|centimet(er|re)s?",
    "mm": "(?-i:mm|MM)|millimet(er|re)s?",
    "km": "km|kilomet(er|re)s?",
    "in": "in|inch|inches",
    "kg": "kg",
    "W": "w|watts?",
    "J": "j|joules?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "day": "d|days?",
    "week": "wk|weeks?",
    "month": "mo|mon|mth|months?",
    "year": "a|yr?|years?|annum",
    "degree": "°|deg|degrees?",
    "rad": "rad|radians?",
    "DU": "du|dobsons?",
    **{word: word for word in ("degC", "degF", "%", "ppm", "ppb", "ppt", "ppmv", "ppbv", "pptv")},
}
_DEFINITIONS = ("DU = 446.2 umol / m ** 2", "ppb = 1e-9", "ppt = 1e-12")
_BY_VOLUME = {"ppmv": "umol", "ppbv": "nmol", "pptv": "pmol"}
_PERIODS = {"s", "min", "h", "day", "pentad", "week", "dekad", "month", "year"}
_NUMBER = r"\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})|(?P<word>[^\W\d]+|[^\s*.·(/])(?P<power>[-+]?\d\d?)?|[(/]")
_STARTS_AS_UNIT = re.compile(
    r"[%°℃1]|(deg\w*|celsius|kelvin|percent\w*|days?|hours?|[cfk]|[mck]?m|in|inch(es)?|[hk]?pa|mb(ar)?|"
    r"pp[mbt]v?|[kmµu]?g|[km]?[wj]h?|[mµun]?mol|du)(?![a-z])",
    re.IGNORECASE,
)
_ANGLE = re.compile(
    r"(deg(?:ree)?s?|°|rad(?:ian)?s?)[ _]?(?:(n|north|e|east|s|south|w|west)|t|true|from.*|clockwise.*)?"
)
_PER_MONTH = re.compile(r"\s*(/\s*|\bper\s+)(month|mon|mo)\b|[\s.*]*\b(month|mon|mo)(\^|\*\*)?-1", re.I)

_WATER_NAMES = re.compile(r"(^|[\W_])(pr|pre|prec|prcp|a?pcp|ppt|rr|tp|[ap]?et|et[o0]|evap)($|[\W_])")
_WATER_WORDS = re.compile(
    r"pr[eé]cip|(?<![a-z])rain|snow ?(fall|melt)|evapo|transpir|run-?off|drainage|niederschlag|lluvia|pluie"
)
# Water that is held somewhere has the units of water that fell.
_STORES = re.compile(r"precipitable|pr_wtr|column|content|(?<![a-z])path|storage|terrain")
_DAILY_STATISTIC = re.compile(r"(mean|average|max\w*|highest)[ _](daily|\d+.day)|daily[ _](mean|average)")
# ERA5's monthly files give these per day, under units that do not say so.
_ERA5_ACCUMULATED = re.compile(
    r"tp|cp|lsp|sf|csf|lsf|e|es|pev|s?s?ro|smlt|[st][st]r[du]?c?|s[sl]hf|tisr|[fc]dir"
)

_Terms = tuple[tuple[str, int], ...]


@lru_cache(maxsize=1024)
def _terms(units: str) -> _Terms:
    """Each word or number with its power: (("mm", 1), ("day", -1)) for "mm/d". All that follows a slash divides."""
    text = unicodedata.normalize("NFKC", units.replace("º", "°")).replace("−", "-").strip()
    for pattern, replacement in _PHRASES.items():
        text = re.sub(pattern, replacement, text)
    groups: list[list[tuple[str, int]]] = [[]]
    signs = [1]
    for token in _TOKEN.finditer(text + ")" * (text.count("(") - text.count(")"))):
        word, power = token["word"], int(token["power"] or 1)
        if token[0] == "/":
            signs[-1] = -1
        elif token[0] == "(":
            groups.append([])
            signs.append(1)
        elif word == ")" and len(groups) > 1:
            inner, _ = groups.pop(), signs.pop()
            groups[-1] += [(name, own * power * signs[-1]) for name, own in inner]
        elif token[0] != "1":
            groups[-1].append((token["number"] or _symbol(word), power * signs[-1]))
    return tuple(groups[0])


def _symbol(word: str) -> str:
    return next((name for name, spelt in _SPELLINGS.items() if re.fullmatch(spelt, word, re.I)), word)


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


@lru_cache(maxsize=1024)
def _in_base_units(word: str) -> tuple[float, _Terms] | None:
    """A word's size in Pint's base units, and those. None if it is no unit that Pint knows."""
    from pint import PintError
    from pint.util import to_units_container

    if re.fullmatch(_NUMBER, word):
        return (float(word), ()) if 0 < float(word) < math.inf else None
    for spelling in ("percent",) if word == "%" else (word, word.lower()):
        try:
            size, base = _registry().get_root_units(_registry().get_name(spelling))
        except PintError:
            continue
        powers: Any = to_units_container(base)
        return float(size), tuple(sorted(powers.items()))
    return None


class _Meaning(NamedTuple):
    """`cancelled` has what stands both above and below the line, which tells kg/kg from mol/mol."""

    log_size: float
    dimension: dict[str, int]
    cancelled: set[_Terms]


def _meaning(terms: _Terms) -> _Meaning:
    log_size, dimension = 0.0, Counter[str]()
    sides: dict[bool, set[_Terms]] = {True: set(), False: set()}
    for term, own in terms:
        for word, power in [(_BY_VOLUME[term], own), ("mol", -own)] if term in _BY_VOLUME else [(term, own)]:
            # An unknown word, such as psu, agrees only with itself.
            size, base = _in_base_units(word) or (1.0, ((f"<{word.lower()}>", 1),))
            log_size += power * math.log(abs(size))
            dimension.update({name: exponent * power for name, exponent in base})
            sides[power > 0].add(tuple((name, exponent * abs(power)) for name, exponent in base))
    powers = {name: power for name, power in dimension.items() if power}
    return _Meaning(log_size, powers, sides[True] & sides[False] - {()})


def _factor(terms: _Terms, *targets: str) -> float | None:
    """How many of the first target of the same dimension make one of these units."""
    own = _meaning(terms)
    for target in (_meaning(_terms(target)) for target in targets):
        if own.dimension == target.dimension:
            return float(f"{math.exp(own.log_size - target.log_size):.12g}")
    return None


def same_units(one: str, other: str) -> bool:
    """Whether two texts spell the same unit. A bare "1" agrees with any ratio, such as kg/kg.

    >>> same_units("kg/(m^2 s)", "kg m**-2 s**-1"), same_units("degC", "K"), same_units("kg/kg", "mol/mol")
    (True, False, False)
    """
    terms = _terms(one), _terms(other)
    if sorted(terms[0]) == sorted(terms[1]):
        return True
    # A step of 1 °C is one of 1 K, but the scales start at different points.
    if (("degC", 1),) in terms or (("degF", 1),) in terms:
        return False
    first, second = map(_meaning, terms)
    alike = first.cancelled == second.cancelled or not (first.cancelled and second.cancelled)
    return alike and first.dimension == second.dimension and abs(first.log_size - second.log_size) < 1e-9


def looks_like_units(text: str) -> bool:
    """Whether a note in a heading starts with a unit that climate data has. "min" and "a" are not among them."""
    return bool(_STARTS_AS_UNIT.match(text))


def angle_unit(units: str) -> str | None:
    """Either "degree" or "radian", whatever the angle is counted from. None for other units.

    >>> angle_unit("degrees_east"), angle_unit("deg true"), angle_unit("rad"), angle_unit("degrees C")
    ('degree', 'degree', 'radian', None)
    """
    match = _ANGLE.fullmatch(units.strip().lower())
    return None if match is None else "radian" if match[1].startswith("r") else "degree"


def compass_point(units: str) -> str | None:
    """The initial of the direction in which degrees count: "n" for degrees_north. None if there is none."""
    match = _ANGLE.fullmatch(units.strip().lower())
    return match[2][0] if match and match[2] and match[1].startswith("degree") else None


def to_celsius(values: Any, units: str) -> Any:
    """An array of temperatures in °C, or None if the units are not K, °C or °F."""
    if (terms := _terms(units)) not in [((scale, 1),) for scale in ("K", "degC", "degF")]:
        return None
    return _registry().convert(values, terms[0][0], "degC")


def water_depth(units: str) -> tuple[float, str | None] | None:
    """Units of precipitation as millimetres per "day", "month" or None (no period). None for other units.

    >>> water_depth("kg m-2 s-1"), water_depth("in/month"), water_depth("cm"), water_depth("K")
    ((86400.0, 'day'), (25.4, 'month'), (10.0, None), None)
    """
    terms = _terms("mm/month" if _is_mm_per_m(units) else units)
    for period, per in ((None, ""), ("month", "/month"), ("day", "/day")):
        if period == "month" and ("month", -1) not in terms:
            continue
        if factor := _factor(terms, f"mm{per}", f"kg m-2{per}"):
            return factor, period
    return None


def ratio_units(target: str | None, source: str | None) -> str | None:
    """The target's units per the source's, as UDUNITS reads them. A source with none is an index.

    None if the target has no units, or if either holds a word that is no unit.

    >>> ratio_units("mm/month", "degrees Celsius"), ratio_units("K", None), ratio_units("K", "sigmas of rain")
    ('mm month-1 degC-1', 'K', None)
    """
    terms = _terms(target or "") + tuple((word, -power) for word, power in _terms(source or ""))
    if not target or not all(word in _SPELLINGS or _in_base_units(word) for word, _ in terms):
        return None
    return _as_product(terms)


def _as_product(terms: _Terms) -> str:
    scale = math.prod(float(word) ** power for word, power in terms if word[0].isdigit())
    words = [f"{word}{power if power != 1 else ''}" for word, power in terms if not word[0].isdigit()]
    return " ".join([f"{scale:.12g}"] * (scale != 1) + words) or "1"


def readable_units(units: str | None) -> str:
    """Units as people write them, for a label or a sentence. Empty for a pure number.

    >>> [readable_units(units) for units in ("degrees Celsius", "mm month-1", "W m**-2", "kg/m2/s", "1")]
    ['°C', 'mm/month', 'W/m²', 'kg m⁻² s⁻¹', '']
    """
    terms = _terms(units or "")
    if terms in ((("day", 1),), (("h", 1),)):
        return "days" if terms[0][0] == "day" else "hours"
    # Prose, and units with a scale, are clearest as they were written.
    if len({word for word, _ in terms} - _SPELLINGS.keys()) > 1 or any(
        word[0].isdigit() for word, _ in terms
    ):
        return str(units).strip()

    def written(word: str, power: int) -> str:
        symbol = {"degC": "°C", "degF": "°F", "degree": "°"}.get(word, word)
        return symbol + (str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")) * (power != 1))

    above = [written(word, power) for word, power in terms if power > 0]
    below = [(word, power) for word, power in terms if power < 0]
    if above and len(below) == 1:
        return f"{' '.join(above)}/{written(below[0][0], -below[0][1])}"
    return " ".join(above + [written(*term) for term in below])


def _is_rate(units: str) -> bool:
    return any(word in _PERIODS and power == -1 for word, power in _terms(units))


def _is_mm_per_m(units: str) -> bool:
    """Some providers shorten mm/month so."""
    return _terms(units) == (("mm", 1), ("m", -1))


def _description(name: str, attrs: Mapping[Any, Any]) -> str:
    return f"{name} {attrs.get('long_name', '')} {attrs.get('standard_name', '')}".lower()


def is_water_flux(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Whether a variable's names say that it is water that falls, evaporates or runs off."""
    words = _description(name, attrs)
    return bool(_WATER_NAMES.search(name.lower()) or _WATER_WORDS.search(words)) and not _STORES.search(words)


def is_accumulation(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Whether values are amounts: totals over their own time step, as rainfall is, and not states or rates.

    This is the one rule, at every step. A depth or an energy may also be a state, so there the names decide.
    """
    units, words = str(attrs.get("units", "")), _description(name, attrs)
    terms = _terms(units)
    if _is_rate(units):
        return False
    summed = re.search(r"time: *sum", str(attrs.get("cell_methods", "")))
    if summed or attrs.get("GRIB_stepType") == "accum" or terms == (("day", 1),):
        return True
    if terms in ((("h", 1),), (("min", 1),), (("s", 1),)):
        return bool(re.search(r"^sun\b|sunshine", words))
    if is_water_flux(name, attrs) and _factor(terms, "mm", "kg m-2"):
        return True
    return bool(re.search("radia|flux", words)) and terms != _terms("W m-2") and bool(_factor(terms, "J m-2"))


def months_add_up(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Whether monthly values add up over a quarter or a year: amounts per month, and amounts not yet averaged."""
    units = str(attrs.get("units", ""))
    terms = _terms(units)
    if (
        ("month", -1) in terms
        or terms == (("day", 1),)
        or (_is_mm_per_m(units) and is_water_flux(name, attrs))
    ):
        return True
    if not is_accumulation(name, attrs):
        return False
    if stated := re.findall(r"time:\s*(\w+)", str(attrs.get("cell_methods", ""))):
        return stated[-1] == "sum"
    may_be_per_day = _ERA5_ACCUMULATED.fullmatch(name) and _has_era5_units(attrs)
    return not (may_be_per_day or _DAILY_STATISTIC.search(_description(name, attrs)))


def _has_era5_units(attrs: Mapping[Any, Any]) -> bool:
    return _terms(str(attrs.get("units", ""))) in (_terms("m"), _terms("J m-2"))


def is_daily_accumulation(name: str, attrs: Mapping[Any, Any], history: str) -> bool:
    """Whether a monthly variable is one of ERA5's mean daily totals."""
    old_layout = "grib_to_netcdf" in history and "sum" not in history and _ERA5_ACCUMULATED.fullmatch(name)
    return (attrs.get("GRIB_stepType") == "avgad" or bool(old_layout)) and _has_era5_units(attrs)


def per_step(units: str, step_days: float) -> str:
    """The units of the mean of totals that each cover `step_days` days. A rate keeps its units.

    >>> per_step("mm", 1), per_step("m", 1 / 24), per_step("mm/day", 1)
    ('mm/day', 'm/hour', 'mm/day')
    """
    if _is_rate(units):
        return units
    # A 6-hourly file may hold 6-hour totals, or every sixth hourly total.
    return f"{units}/{'day' if step_days >= 1 else 'hour' if round(step_days * 1440) == 60 else 'step'}"


def aggregated_attrs(attrs: Mapping[Any, Any], *, total: bool, of_months: bool) -> dict[Any, Any]:
    """A variable's attributes once its months or days are added up or averaged: new units and `cell_methods`."""
    attrs = dict(attrs)
    units = str(attrs.get("units", ""))
    if total and _is_mm_per_m(units):
        attrs["units"] = "mm"
    elif total and ("month", -1) in _terms(units):
        rest = tuple(term for term in _terms(units) if term != ("month", -1))
        as_written = _PER_MONTH.sub("", units).strip() or "1"
        attrs["units"] = as_written if _terms(as_written) == rest else _as_product(rest)
    mean = "time: mean (weighted by the days in each month)" if of_months else "time: mean"
    return attrs | {
        "cell_methods": f"{attrs.get('cell_methods', '')} {'time: sum' if total else mean}".strip()
    }
