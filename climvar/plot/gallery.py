"""Every figure that suits a set of fits, named and captioned, for reports and the command line."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, count

from climvar.core.errors import InputError
from climvar.model.result import Fit
from climvar.plot.drawing import Drawing
from climvar.plot.edges import edge_map, link_finding, uniform_note
from climvar.plot.evidence import intervals, skill, tuning
from climvar.plot.futures import impulse_maps
from climvar.plot.links import (
    SIGNIFICANCE_LEVEL,
    arrow_name,
    finding,
    link_table,
    link_tables,
    match_variable,
)
from climvar.plot.matrices import heatmap, heatmaps
from climvar.plot.places import graph, locations
from climvar.plot.rings import network, networks
from climvar.preprocess import recipe_of

__all__ = ["Drawing", "figures"]

_EDGE_MAPS, _IMPULSE_STEPS = 3, 6
Link = tuple[str, str, int]


def figures(
    fits: Mapping[str, Fit], *, pairs: Sequence[Sequence[str]] | None = None, parallel: float | None = None
) -> Iterator[Drawing]:
    """The figures of {title: fit}, where the first fit is that of all locations and the rest are zones.

    `pairs` are the (source, target) of the edge maps, drawn for each lag; by default the three strongest
    links are. `parallel` is the latitude of a dashed line on the map of the locations.
    """
    link_tables(fits, 1)
    whole = next(iter(fits.values()))
    strongest = _strongest(whole)
    links = strongest if pairs is None else _asked_for(pairs, whole)
    drawings = [
        *_of_variables(fits, whole),
        *(_edge_map(whole, *link) for link in links),
        *_of_evidence(whole),
        *(
            _impulse(whole, source, target)
            for source, target, _ in strongest[:1]
            if "step" not in whole.variables
        ),
        *_of_places(whole, parallel),
    ]
    return _with_safe_names(drawings)


def _strongest(fit: Fit) -> list[Link]:
    """Selected links, those with evidence first; failing any between variables, the strongest own lag."""
    links = link_table(fit)
    links = links[links["selected"]].assign(size=lambda links: links["effect"].abs())
    links = links.sort_values(["significant", "size"], ascending=False)
    chosen = links.head(1) if links["own"].all() else links[~links["own"]].head(_EDGE_MAPS)
    return list(zip(chosen["source"], chosen["target"], chosen["lag"].tolist(), strict=True))


def _asked_for(pairs: Sequence[Sequence[str]], fit: Fit) -> list[Link]:
    links = []
    for pair in pairs:
        if isinstance(pair, str) or len(pair) != 2:
            raise InputError(f"{pair!r} is not a pair for an edge map. Give each as [source, target].")
        try:
            source, target = (match_variable(name, fit.variables) for name in pair)
        except InputError as error:
            raise InputError(f"No edge map of {pair[0]} → {pair[1]} can be drawn. {error}") from None
        links += [(source, target, lag) for lag in range(1, fit.lags + 1)]
    return list(dict.fromkeys(links))


def _of_variables(fits: Mapping[str, Fit], whole: Fit) -> Iterator[Drawing]:
    for lag in range(1, whole.lags + 1):
        # A zone may have chosen a lower order than the whole.
        panels = {title: fit for title, fit in fits.items() if fit.lags >= lag}
        several, found = len(fits) > 1, finding(link_table(whole, lag))
        found = f"{next(iter(fits))}: {found[0].lower()}{found[1:]}." if several else f"{found}."
        if missing := [title for title in fits if title not in panels]:
            found += f" There is no lag {lag} in the fits of: {', '.join(missing)}."
        yield Drawing(
            f"network_lag{lag}",
            "network",
            f"Variable network, lag {lag}",
            f"Arrows run from driver to response. Thick ones have {SIGNIFICANCE_LEVEL}; dashed ones were only "
            f"selected. Colour is the effect, and a node's fill that of its own past. {found}",
            partial(networks, panels, lag) if several else partial(network, whole, lag),
        )
        yield Drawing(
            f"heatmap_lag{lag}",
            "heatmap",
            f"Effects at lag {lag}",
            "How far each target (row) moves when a source (column) rises by one everywhere. Framed cells "
            f"have {SIGNIFICANCE_LEVEL}; white ones were not selected. {found}",
            partial(heatmaps, panels, lag) if several else partial(heatmap, whole, lag),
        )


def _edge_map(fit: Fit, source: str, target: str, lag: int) -> Drawing:
    return Drawing(
        f"edges_{source}_to_{target}_lag{lag}",
        "edge_map",
        f"Edges of {arrow_name(source, target)}, lag {lag}",
        f"The coefficients of this link at and between locations. {link_finding(fit, source, target, lag)}. "
        f"{uniform_note(fit, source, target)}".strip(),
        partial(edge_map, fit, source, target, lag),
    )


def _of_evidence(fit: Fit) -> Iterator[Drawing]:
    if fit.uncertainty is not None:
        caption = (
            "Each link's effect with its block-bootstrap interval, and how often the replicates selected it."
        )
        yield Drawing("intervals", "intervals", "Bootstrap intervals", caption, partial(intervals, fit))
    if fit.skill is not None:
        caption = (
            "One-step error on held-out data, against a separate AR(1) for each series. "
            "Where it is green, other variables and places improved the prediction."
        )
        yield Drawing("skill", "skill", "Skill by location", caption, partial(skill, fit))
    if len(fit.tuning_curve) > 1:
        caption = "Each candidate penalty's score; lower is better, and of near equals the simplest wins."
        yield Drawing("tuning", "tuning", "Tuning curve", caption, partial(tuning, fit))


def _impulse(fit: Fit, source: str, target: str) -> Drawing:
    steps = recipe_of(fit.data)
    units = "standard deviations" if steps and steps.normalize else "the units of the fitted data"
    return Drawing(
        f"impulse_{source}_to_{target}",
        "impulse",
        f"Response of {target} to a shock in {source}",
        f"What the fitted model expects, step by step, after {source} is raised by one everywhere, "
        f"in {units}. "
        "It is no more certain than the links that carry it.",
        lambda: impulse_maps(fit.impulse_response(source, _IMPULSE_STEPS), target),
    )


def _of_places(fit: Fit, parallel: float | None) -> Iterator[Drawing]:
    caption = f"The locations that were fitted{', by zone' if 'zone' in fit.data.coords else ''}."
    yield Drawing("locations", "locations", "Locations", caption, partial(locations, fit, parallel=parallel))
    caption = f"Lines join the locations that may act on one another: {fit.graph.rule}."
    yield Drawing("graph", "graph", "Spatial graph", caption, partial(graph, fit))


def _with_safe_names(drawings: list[Drawing]) -> Iterator[Drawing]:
    """Names in lower-case ASCII, which stay distinct on any file system."""
    taken: set[str] = set()
    for drawing in drawings:
        plain = unicodedata.normalize("NFKD", drawing.name).encode("ascii", "ignore").decode().lower()
        stem = re.sub(r"[^a-z0-9]+", "_", plain)[:100].strip("_")
        name = next(name for name in chain([stem], (f"{stem}_{n}" for n in count(2))) if name not in taken)
        taken.add(name)
        yield replace(drawing, name=name)
