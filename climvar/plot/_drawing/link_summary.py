"""A fit's variables and links as the figures use them: tables, names and one-line summaries."""

from collections.abc import Iterable, Mapping

import pandas as pd

from climvar.core.errors import InputError, unknown
from climvar.core.significance import SIGNIFICANCE_LEVEL
from climvar.model.result import Fit
from climvar.plot._drawing.labels import format_count, format_number
from climvar.plot._drawing.style import ColorScale

SIGNIFICANT_LABEL = f"q ≤ {SIGNIFICANCE_LEVEL}"


def require_fit(fit: object) -> None:
    """Raise unless `fit` is a Fit."""
    if not isinstance(fit, Fit):
        raise InputError(f"This figure needs the result of climvar.fit or load, not a {type(fit).__name__}.")


def link_table(fit: Fit, lag: int | None = None) -> pd.DataFrame:
    """`fit.links()` at one lag or all, with the flags `own`, `selected` and `significant`."""
    require_fit(fit)
    if lag is not None and lag not in range(1, fit.lags + 1):
        raise InputError(f"This fit has no lag {lag!r}. Choose a lag from 1 to {fit.lags}.")
    links = fit.links()
    links = links.assign(
        own=links["source"] == links["target"],
        selected=links["gamma"] != 0,
        significant=links["q_value"] <= fit.settings["significance"],
    )
    return links if lag is None else links[links["lag"] == lag]


def link_tables(fits: Mapping[str, Fit], lag: int) -> dict[str, pd.DataFrame]:
    """Each panel's links at a lag."""
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('Panels need a dictionary of titles and fits, such as {"All locations": fit}.')
    return {str(title): link_table(fit, lag) for title, fit in fits.items()}


def effect_scale(fits: Iterable[Fit]) -> ColorScale:
    """One colour scale for every lag of these fits."""
    return ColorScale(pd.concat([fit.links()["effect"] for fit in fits]), "Effect")


def all_variables(fits: Iterable[Fit]) -> list[str]:
    """The variables of any of these fits, in order of first appearance."""
    return list(dict.fromkeys(name for fit in fits for name in fit.variables))


def match_variable(name: object, variables: Iterable[str]) -> str:
    """The variable of this name, whatever its letter case."""
    variables = list(variables)
    if name in variables:
        return str(name)
    matches = [variable for variable in variables if variable.lower() == str(name).strip().lower()]
    if len(matches) != 1:
        raise unknown("variable", name, variables)
    return matches[0]


def match_link(fit: Fit, source: object, target: object) -> tuple[str, str]:
    """The two ends of a link that the fit can have, whatever their letter case."""
    require_fit(fit)
    source, target = match_variable(source, fit.variables), match_variable(target, fit.variables)
    fit.model.link_position(source, target, 1)
    return source, target


def summarize_links(links: pd.DataFrame) -> str:
    """A subtitle that counts the links between variables: those with evidence, and those only selected."""
    cross = links[~links["own"]]
    if cross.empty:
        return "One variable, so no links between variables"
    significant = int(cross["significant"].sum())
    only_selected = int((cross["selected"] & ~cross["significant"]).sum())
    if not cross["selected"].any():
        return (
            f"No link selected, though {significant} with {SIGNIFICANT_LABEL}"
            if significant
            else "No links between variables"
        )
    if cross["q_value"].isna().all():
        return f"{format_count(only_selected, 'link')} selected; none could be tested"
    evidence = (
        f"{format_count(significant, 'link')} with {SIGNIFICANT_LABEL}"
        if significant
        else f"No link has {SIGNIFICANT_LABEL}"
    )
    return f"{evidence}; {only_selected} only selected" if only_selected else evidence


def link_name(source: str, target: str) -> str:
    """A link's name in titles and labels."""
    return f"{source} → {'itself' if source == target else target}"


def lag_name(fit: Fit, lag: int) -> str:
    """A lag as a span of time, such as "3 days"."""
    return fit.model.time.step.describe(int(lag))


def link_title(fit: Fit, source: str, target: str, lag: int) -> str:
    """A link's name with its lag."""
    return f"{link_name(source, target)} after {lag_name(fit, lag)}"


def link_row(fit: Fit, source: str, target: str, lag: int) -> pd.Series:
    """One link's row of `link_table`."""
    links = link_table(fit, lag)
    return links[(links["source"] == source) & (links["target"] == target)].iloc[0]


def link_evidence(fit: Fit, source: str, target: str, lag: int) -> str:
    """A link's q-value in words, and whether it falls short of the fit's level."""
    link = link_row(fit, source, target, lag)
    if pd.isna(link["q_value"]):
        return "not tested"
    evidence = "q < 0.001" if link["q_value"] < 0.001 else f"q = {link['q_value']:.2g}"
    return evidence if link["significant"] else f"{evidence}, above {fit.settings['significance']:g}"


def summarize_link(fit: Fit, source: str, target: str, lag: int) -> str:
    """A link's effect and the evidence for it, in a few words."""
    link, evidence = link_row(fit, source, target, lag), link_evidence(fit, source, target, lag)
    if not link["selected"]:
        return f"Not selected, so it has no edges; {evidence}"
    verdict = "" if link["significant"] or pd.isna(link["q_value"]) else ": only selected"
    return f"Effect {format_number(link['effect'], '.2g')}; {evidence}{verdict}"


def uniform_note(fit: Fit, source: str, target: str) -> str:
    """A caution if either variable does not really vary over the map; else empty."""
    notes = []
    for name in dict.fromkeys((source, target)):
        if name in fit.uniform_variables:
            notes.append(
                f"{name} is the same at every location: it has no spatial pattern for this map to show."
            )
        elif fit.data[name].attrs.get("spatial_pattern") == "zonal":
            notes.append(f"{name} varies by latitude only: it has no pattern from east to west.")
    return " ".join(notes)
