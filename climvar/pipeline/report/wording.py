"""The findings in plain words, for the report and the terminal."""

from climvar.core.significance import SIGNIFICANCE_LEVEL
from climvar.pipeline.record import FitSummary, Link

EVIDENCE = f"q ≤ {SIGNIFICANCE_LEVEL:g}"
FALSE_SHARE = f"{100 * SIGNIFICANCE_LEVEL:g}%"
_NEAR_MISS_Q = 0.25  # with no evidence for any link, the closest is named if its q-value is below this
_NUMBERS = {1: "one", 2: "two", 3: "three", 4: "four"}


def counted(number: int, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "link"), counted(1200, "link")
    ('1 link', '1,200 links')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def headline(fit: FitSummary) -> str:
    """How many links have evidence, out of how many."""
    found, possible = len(fit.supported), fit.possible_links
    if not possible:
        return "There is only one variable, so there are no links between variables to find."
    if not fit.tested_links:
        return f"None of the {possible} possible links could be tested, so there is no evidence for any."
    if not found:
        return f"No link has evidence at {EVIDENCE}, out of {possible} possible."
    return f"{found} of {possible} possible links {'has' if found == 1 else 'have'} evidence at {EVIDENCE}."


def absence(fit: FitSummary) -> str:
    """How to read a fit with no evidence for any link."""
    record = counted(fit.steps, fit.step)
    sentence = f"That does not rule links out: they may need more than {record} to show."
    tested = [link for link in fit.links if link.q_value is not None and link.q_value < _NEAR_MISS_Q]
    if not tested:
        return sentence
    best = min(tested, key=lambda link: link.q_value or 0)
    closest = f"{arrow(best, fit.lags)} comes closest (q = {probability(best.q_value)})"
    return f"{sentence} Of those selected, {closest}."


def only_selected(fit: FitSummary) -> str:
    """A sentence on the links that were selected without evidence; empty if there are none."""
    number = len(fit.only_selected)
    if not number:
        return ""
    links = counted(number, "more link" if fit.supported else "link")
    return f"{links} {'was' if number == 1 else 'were'} only selected, without such evidence."


def link_phrases(link: Link, fit: FitSummary) -> tuple[str, str, str]:
    """The words before the source, between source and target, and after the target."""
    later = f"{_NUMBERS.get(link.lag, link.lag)} {fit.step}{'' if link.lag == 1 else 's'} later"
    if not link.effect:
        return "", " helps to predict ", f" {later}, though the fit left this link out."
    if fit.differenced:
        return "A rise in ", f" is followed by a {'rise' if link.effect > 0 else 'fall'} in ", f" {later}."
    return "Higher ", f" is followed by {'higher' if link.effect > 0 else 'lower'} ", f" {later}."


def arrow(link: Link, lags: int) -> str:
    """A link in short. Its lag is named only in a model with several."""
    return f"{link.source} → {link.target}" + (f" (lag {link.lag})" if max(lags, link.lag) > 1 else "")


def recipe(fit: FitSummary) -> str:
    """What was fitted, such as '72 months at 25 locations, seasonal cycle removed'."""
    steps = counted(fit.steps, fit.step) + (" (differenced)" if fit.differenced else "")
    cycle = "removed" if fit.deseasonalized else "left in"
    return f"{steps} at {counted(fit.locations, 'location')}, seasonal cycle {cycle}"


def probability(value: float | None) -> str:
    """A p-value or q-value, to three decimals.

    >>> probability(0.0312), probability(2e-9), probability(None)
    ('0.031', '< 0.001', 'untested')
    """
    if value is None:
        return "untested"
    return "< 0.001" if value < 0.001 else f"{value:.3f}"


def signed(value: float) -> str:
    """Two decimals, or more where they would show a small effect as zero.

    >>> signed(-0.256), signed(0.00042), signed(0.0)
    ('−0.26', '+0.00042', '0')
    """
    if not value:
        return "0"
    return (f"{value:+.2f}" if abs(value) >= 0.1 else f"{value:+.2g}").replace("-", "−")
