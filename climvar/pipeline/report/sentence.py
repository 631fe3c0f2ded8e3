"""A link with evidence as one sentence in physical units, for the report and the terminal."""

import math

from climvar.core.geodesy import degrees, place_name
from climvar.core.units import readable_units
from climvar.pipeline.findings import EffectMap, FitSummary, Link, Places
from climvar.pipeline.report.wording import counted, lag_time, season

_NEARLY_ALL = 0.8  # of the locations; where so many lie needs no saying


def link_sentence(link: Link, fit: FitSummary) -> str:
    """What a link's effect map says: how much, of which sign or signs, and where.

    It never uses the link's mean effect, which is near 0 if the sign changes across the map.
    """
    where, source, target = link.where, link.source, link.target
    if fit.differenced:
        source, target = f"the change in {source} from one {fit.step} to the next", f"the change in {target}"
    later = f"{target} {lag_time(link.lag, fit)} later" + (f" (in {season(fit)})" if season(fit) else "")
    if where is None:
        asked = fit.fitted and not fit.earlier_test
        return f"The past of {link.source} helps to predict {later}" + (
            ", but no location has enough data to say how." if asked else "."
        )
    rise = _amount(where.rise, where.source_units)
    cause = f"{source} is {'1 unit' if rise == '1' else rise} higher"
    marked = sorted(filter(None, (where.higher, where.lower)), key=lambda places: -places.count)
    if not marked:
        low, high = _rounded_alike(*where.quartiles)
        return (
            f"The past of {link.source} helps to predict {later}, but no single location is marked: when {cause}, "
            f"the middle half of the local estimates runs from {_amount(low, None, '+')} to "
            f"{_amount(high, where.target_units, '+')}."
        )
    clauses = [_clause(places, where, first=places is marked[0]) for places in marked]
    typically = "typically " * (marked[0].count > 1)
    return f"When {cause}, {later} is {typically}{', and '.join(clauses)}."


def _clause(places: Places, where: EffectMap, *, first: bool) -> str:
    change = (
        f"{_amount(abs(places.typical), where.target_units)} {'higher' if places.typical > 0 else 'lower'}"
    )
    if places.count == where.locations:
        return f"{change} at {f'all {places.count:,} locations' if places.count > 1 else 'the one location'}"
    share = f"{places.count:,}" + (f" of {counted(where.locations, 'location')}" if first else "")
    if places.count >= _NEARLY_ALL * where.locations:
        return f"{change} at {share}"
    if (places.south, places.west) == (places.north, places.east):
        return f"{change} at {share} ({place_name(places.south, places.west)})"
    box = f"{_span(places.south, places.north, 'SN')}, {_span(places.west, places.east, 'WE')}"
    return f"{change} at {share}, mostly " + (
        f"in the {places.side} ({box})" if places.side else f"within {box}"
    )


def _rounded_alike(low: float, high: float) -> tuple[float, float]:
    """The ends of a range, to the second digit of the larger.

    >>> _rounded_alike(-0.134, -0.000049)
    (-0.13, 0.0)
    """
    decimals = 1 - math.floor(math.log10(max(abs(low), abs(high)) or 1))
    return round(low, decimals) + 0.0, round(high, decimals) + 0.0  # adding 0.0 takes the sign off a zero


def _span(low: float, high: float, sides: str) -> str:
    """Whole degrees that hold both ends.

    >>> _span(27.4, 35.2, "SN"), _span(-111.5, -80.6, "WE"), _span(170, -160, "WE"), _span(33, 33, "SN")
    ('27–36°N', '112–80°W', '170°E–160°W', '33°N')
    """
    first, last = degrees(math.floor(low), sides), degrees(math.ceil(high), sides)
    if low == high or first == last:
        return degrees(round(low, 1), sides)
    return f"{first[:-2] if first[-1] == last[-1] != '°' else first}–{last}"


def _amount(value: float, units: str | None, sign: str = "") -> str:
    """A difference to two digits, with its units.

    >>> _amount(0.4132, "mm day-1"), _amount(1, "degC"), _amount(1234, None), _amount(-3.21e-6, "m", "+")
    ('0.41 mm/day', '1 °C', '1,200', '−3.2e−06 m')
    """
    number = format(float(f"{value:.2g}"), f"{sign if value else ''},g").replace("-", "−")
    written = readable_units(units)
    if written == "%":
        return f"{number} percentage point{'s' * (number != '1')}"
    if written == "in":  # which would read as a word of the sentence
        return f"{number} inch"
    return f"{number} {written}".rstrip()
