"""The link test: a regression at each location, and two tests over all of them. docs/evidence.md describes it.

The shared test finds an effect of one sign, however weak at any one location. The patchy test finds one that is
confined to a region, or changes sign across the map.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from climvar.core.linalg import equal_mask_groups
from climvar.core.system.progress import task
from climvar.core.system.threads import Workers
from climvar.inference.controls import spread_over, standardised_sample
from climvar.inference.equations import MOST_CONTRASTS, Equation, Sources
from climvar.inference.partialling import Screening, SharedSlopes, Tile
from climvar.inference.shifts import (
    SAMPLES_AT_ONCE,
    LocalEffects,
    Sums,
    patchy_p_values,
    score_locations,
    shared_p_values,
)

Result = TypeVar("Result")

_VALUES_AT_ONCE = 2**19  # in one equation's regressors on a tile, so that they stay in cache
_TILES_AT_ONCE = 32  # bounds the memory of the sums that wait to be added
# Slopes are shared between locations where local ones would leave under this share, or this number, of the rows.
_LOCAL_SHARE, _LOCAL_ROWS = 0.5, 20
_SCREENED_LOCATIONS = 40
# Contrasts must explain more than chance does by this many standard deviations, and by this factor, since very
# persistent series explain a little of one another on any short record.
_CONTRAST_MARGIN, _CONTRAST_RATIO = 4.0, 1.5
_MOST_TAKEN = 0.75  # of a source's variance; more would over double the standard errors on its map


@dataclass(frozen=True)
class Tested:
    """The result for one equation's b tested sources, on the whole record and then on R samples of its rows.

    Attributes
    ----------
    p_values : (1 + R, b)
        NaN where no location could be tested.
    strength : (1 + R, b)
        The mean over locations of the variance that the source explains, over that of the noise.
    local : LocalEffects
        On the whole record.
    shared_slopes : bool
        Whether the record was too short for local controls. There is then no patchy test.
    gradient_of : (b,) int
        Another source whose contrasts act on the target and are nearly this source, so that the test cannot tell the
        two apart; or -1.
    """

    p_values: np.ndarray
    strength: np.ndarray
    local: LocalEffects
    shared_slopes: bool
    gradient_of: np.ndarray


def shift_test(
    sources: Sources, equations: Sequence[Equation], samples: Sequence[np.ndarray], workers: Workers
) -> list[Tested]:
    """Test each equation's sources.

    `samples` are sets of rows, which may repeat, such as a fold's training rows. Each is scored by its own rows'
    products, against the controls and the variance of the whole record, which costs next to nothing.
    """
    rows, count = len(sources.calendar), 1 + len(samples)
    repeats = np.ones((count + -count % SAMPLES_AT_ONCE, rows))
    for position, sample in enumerate(samples):
        repeats[1 + position] = np.bincount(sample, minlength=rows)
    shared = _shared_slopes(sources, equations, workers)
    equations, gradient_of = _with_contrasts(sources, equations, workers)

    def score(tile: Tile, i: int) -> tuple[LocalEffects, Sums]:
        return score_locations(tile.partial(equations[i], shared.get(i)), tile.observed, repeats, tile.length)

    maps: list[list[LocalEffects]] = [[] for _ in equations]
    totals: dict[int, Sums] = {}
    with task("Testing links", len(equations) * sources.live.shape[1]) as advance:
        for i, (local, sums) in _over_tiles(sources, dict(enumerate(equations)), score, workers):
            maps[i].append(local)
            totals[i] = totals[i] + sums if i in totals else sums
            advance(local.effect.shape[1])

    results = []
    for i, pieces in enumerate(maps):
        sums = totals[i]
        p_values = shared_p_values(sums, repeats)
        if i not in shared:
            p_values = simes(np.array([p_values, patchy_p_values(sums)]))
        strength = np.maximum(sums.explained, 0.0) / np.maximum(sums.locations.max(axis=1, keepdims=True), 1)
        joined = (np.hstack([getattr(piece, part.name) for piece in pieces]) for part in fields(LocalEffects))
        results.append(
            Tested(p_values.T[:count], strength.T[:count], LocalEffects(*joined), i in shared, gradient_of[i])
        )
    return results


def simes(p_values: np.ndarray) -> np.ndarray:
    """One p-value for "none of these holds", from those along the first axis that are not NaN. See Simes (1986).

    >>> simes(np.array([0.01, 0.5, np.nan]))
    np.float64(0.02)
    """
    ranks = np.arange(1, len(p_values) + 1).reshape(-1, *[1] * (p_values.ndim - 1))
    return np.fmin.reduce(np.sort(p_values, axis=0) * (~np.isnan(p_values)).sum(axis=0) / ranks, axis=0)


def benjamini_hochberg(p_values: np.ndarray) -> np.ndarray:
    """q-values over the entries that are not NaN. See Benjamini and Hochberg (1995).

    >>> benjamini_hochberg(np.array([0.01, np.nan, 0.5]))
    array([0.02,  nan, 0.5 ])
    """
    from scipy.stats import false_discovery_control  # slow to import, and loading a fit does not need it

    tested = ~np.isnan(p_values)
    q_values = np.full(p_values.shape, np.nan)
    q_values[tested] = false_discovery_control(p_values[tested])
    return q_values


def _over_tiles(
    sources: Sources,
    equations: dict[int, Equation],
    work: Callable[[Tile, int], Result],
    workers: Workers,
    locations: np.ndarray | None = None,
) -> Iterator[tuple[int, Result]]:
    """`work` on each tile of locations, in order, for each numbered equation. Tiles do not depend on the threads."""
    if not equations:
        return
    numbers, total = list(equations), sources.live.shape[1] if locations is None else len(locations)
    widest = max(_slopes(sources, one) for one in equations.values())
    count = 2 * -(-total * widest * len(sources.calendar) // (2 * _VALUES_AT_ONCE))
    size = -(-total // count)

    def on_tile(first: int) -> list[tuple[int, Result]]:
        here = slice(first, first + size) if locations is None else locations[first : first + size]
        masks, results = [equations[i].observed[here] for i in numbers], []
        for group in equal_mask_groups(masks):
            tile = Tile(sources, here, masks[group[0]])
            results += [(numbers[at], work(tile, numbers[at])) for at in group]
        return results

    firsts = range(0, total, size)
    for start in range(0, len(firsts), _TILES_AT_ONCE):
        for results in workers.each(on_tile, firsts[start : start + _TILES_AT_ONCE]):
            yield from results


def _summed(results: Iterable[tuple[int, Any]]) -> dict[int, Any]:
    sums: dict[int, Any] = {}
    for i, part in results:
        sums[i] = sums[i] + part if i in sums else part
    return sums


def _shared_slopes(
    sources: Sources, equations: Sequence[Equation], workers: Workers
) -> dict[int, SharedSlopes]:
    """By position, for the equations whose typical location has too few rows for slopes of its own."""
    short = {
        i: one
        for i, one in enumerate(equations)
        if _spare_rows(sources, one) < 0 and one.observed.any(axis=1).sum() > 1
    }
    moments = _summed(_over_tiles(sources, short, lambda tile, i: tile.shared_moments(short[i]), workers))
    return {i: SharedSlopes(moments[i], _coherence(one, sources.calendar)) for i, one in short.items()}


def _with_contrasts(
    sources: Sources, equations: Sequence[Equation], workers: Workers
) -> tuple[list[Equation], list[np.ndarray]]:
    """Control for the contrasts that explain part of a target, the strongest first, while there are rows to spare.

    Weather that arrives from one side, for one, is missed by a neighbourhood's mean. Any variable that knows the
    gradient would then be credited with it. But contrasts that are nearly a source, as pressure's are the wind,
    would leave nothing of that source to map. Unless they are the target's own, they are left out, and each equation's
    `Tested.gradient_of` says so.
    """
    each = _contrasts_each(sources)
    room = {i: int(_spare_rows(sources, one) // max(each, 1)) for i, one in enumerate(equations)}
    # The first equation of a target speaks for its others, which only leave out some collinear sources.
    firsts = [next(i for i, first in enumerate(equations) if first.target is one.target) for one in equations]
    roomy = {i: equations[i] for i in sorted(set(firsts)) if each and room[i] > 0}
    some = spread_over(np.flatnonzero(sources.live.any(axis=0)), _SCREENED_LOCATIONS)
    sums = _summed(
        _over_tiles(sources, roomy, lambda tile, i: tile.screen_contrasts(roomy[i]), workers, some)
    )
    screened, gradient_of = [], []
    for i, equation in enumerate(equations):
        chosen, likeness = [], np.full(len(sources.values), -1)
        first = equations[firsts[i]]
        for position in _strongest(sums[firsts[i]]) if firsts[i] in sums else ():
            source, screening = first.sources[position], sums[firsts[i]]
            alike = first.sources[screening.taken[position] > _MOST_TAKEN * screening.locations]
            if source in equation.own or not len(np.setdiff1d(alike, equation.own)):
                chosen += [source] if source in equation.sources else []
            else:
                likeness[alike[(alike != source) & (likeness[alike] < 0)]] = source
        screened.append(replace(equation, contrasted=np.array(chosen[: max(room[i], 0)], int)))
        gradient_of.append(likeness[equation.tested])
    return screened, gradient_of


def _strongest(screening: Screening) -> np.ndarray:
    """The positions of the sources whose contrasts clearly explain part of the target, in order."""
    found, by_chance = screening.explained[:, 0], screening.explained[:, 1:]
    mean = by_chance.mean(axis=1)
    excess = (
        (found - mean)
        / np.maximum(by_chance.std(axis=1), np.sqrt(2 * mean + 1))
        * (found > _CONTRAST_RATIO * mean)
    )
    return np.argsort(-excess, kind="stable")[: (excess > _CONTRAST_MARGIN).sum()]


def _contrasts_each(sources: Sources) -> int:
    return int(np.clip(np.diff(sources.neighbourhoods.indptr).max() - 2, 0, MOST_CONTRASTS))


def _slopes(sources: Sources, equation: Equation) -> int:
    contrasts = len(equation.contrasted) * _contrasts_each(sources)
    return int((2 - sources.pointwise[equation.sources]).sum()) + len(equation.modes) + contrasts


def _spare_rows(sources: Sources, equation: Equation) -> float:
    """How many more slopes a typical location could fit."""
    counts = equation.observed.sum(axis=1)
    free = np.median(counts[counts > 0]) - sources.calendar.shape[1] if counts.any() else 0.0
    return float(free - _slopes(sources, equation) - max(_LOCAL_SHARE * free, _LOCAL_ROWS))


def _coherence(equation: Equation, calendar: np.ndarray) -> float:
    """About 1 / the number of independent locations, from the correlations between the target's series."""
    series = standardised_sample(equation.target, equation.observed, calendar)
    correlations = series @ series.T
    return float(max(correlations.mean(), (correlations**2).mean())) if len(series) else 1.0
