"""What the figures need to know about a fit's links."""

from collections.abc import Iterable, Mapping

import pandas as pd

from climvar.core.errors import InputError, unknown
from climvar.model.result import Fit
from climvar.plot.style import Scale
from climvar.plot.text import counted

LEVEL = 0.05
SIGNIFICANCE_LEVEL = f"q ≤ {LEVEL}"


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
        significant=links["q_value"] <= LEVEL,
    )
    return links if lag is None else links[links["lag"] == lag]


def link_tables(fits: Mapping[str, Fit], lag: int) -> dict[str, pd.DataFrame]:
    """Each panel's links at a lag."""
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('Panels need a dictionary of titles and fits, such as {"All locations": fit}.')
    return {str(title): link_table(fit, lag) for title, fit in fits.items()}


def effect_scale(fits: Iterable[Fit]) -> Scale:
    """One colour scale for every lag of these fits."""
    return Scale(pd.concat([fit.links()["effect"] for fit in fits]), "Effect")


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


def finding(links: pd.DataFrame) -> str:
    """How many links between variables there are, and how many of them the test supports."""
    cross = links[~links["own"]]
    if cross.empty:
        return "One variable, so no links between variables"
    supported = int(cross["significant"].sum())
    only_selected = int((cross["selected"] & ~cross["significant"]).sum())
    if not cross["selected"].any():
        return (
            f"No link selected, though {supported} with {SIGNIFICANCE_LEVEL}"
            if supported
            else "No links between variables"
        )
    if cross["q_value"].isna().all():
        return f"{counted(only_selected, 'link')} selected; none could be tested"
    evidence = (
        f"{counted(supported, 'link')} with {SIGNIFICANCE_LEVEL}"
        if supported
        else f"No link has {SIGNIFICANCE_LEVEL}"
    )
    return f"{evidence}; {only_selected} only selected" if only_selected else evidence


def arrow_name(source: str, target: str) -> str:
    """A link's name in titles and labels."""
    return f"{source} → {'itself' if source == target else target}"
