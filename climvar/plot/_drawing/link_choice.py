"""Which links a run makes maps of."""

from collections.abc import Sequence
from typing import NamedTuple

from climvar.core.errors import InputError
from climvar.model.result import Fit
from climvar.plot._drawing.link_summary import link_table, match_link

_DEFAULT_EDGE_MAPS = 3


class Link(NamedTuple):
    """One link at one lag."""

    source: str
    target: str
    lag: int


def links_with_evidence(fit: Fit) -> list[Link]:
    """The best supported first."""
    links = link_table(fit).query("significant").sort_values("p_value", kind="stable")
    return list(map(Link, links["source"], links["target"], links["lag"].tolist()))


def strongest_links(fit: Fit) -> list[Link]:
    """The strongest selected links between variables, those with evidence first; if none, the strongest own lag."""
    links = link_table(fit)
    links = links[links["selected"]].assign(size=lambda links: links["effect"].abs())
    links = links.sort_values(["significant", "size"], ascending=False)
    chosen = links.head(1) if links["own"].all() else links[~links["own"]].head(_DEFAULT_EDGE_MAPS)
    return list(map(Link, chosen["source"], chosen["target"], chosen["lag"].tolist()))


def own_links(fit: Fit) -> list[Link]:
    """The most persistent variables' links to themselves."""
    own = link_table(fit, 1).query("own").nlargest(_DEFAULT_EDGE_MAPS, "effect")
    return [Link(name, name, 1) for name in own["source"]]


def requested_links(pairs: Sequence[Sequence[str]], fit: Fit) -> list[Link]:
    """Each (source, target) at every lag."""
    links = []
    for pair in pairs:
        if isinstance(pair, str) or len(pair) != 2:
            raise InputError(f"{pair!r} is not a pair for an edge map. Give each as [source, target].")
        try:
            source, target = match_link(fit, *pair)
        except InputError as error:
            raise InputError(f"No edge map of {pair[0]} → {pair[1]} can be drawn. {error}") from None
        links += [Link(source, target, lag) for lag in range(1, fit.lags + 1)]
    return list(dict.fromkeys(links))
