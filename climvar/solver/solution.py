"""From a design to its tuned estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from climvar.core.progress import task
from climvar.core.threads import Workers
from climvar.solver.design import Design
from climvar.solver.estimator import FINE, Estimator, Method, Penalties, split_targets
from climvar.solver.kernels.layout import Layout
from climvar.solver.sample import FoundLinks, Sample
from climvar.solver.tuning.bic import InformationCriterion
from climvar.solver.tuning.constants import CLEAR_MARGIN, FOLDS, MIN_ROWS
from climvar.solver.tuning.cross_validation import CrossValidation, fold_samples, held_out_residuals
from climvar.solver.tuning.search import Search, SearchSpace
from climvar.solver.tuning.trials import Trial


@dataclass(frozen=True)
class Solution:
    """The estimate on all rows, and how its penalties were chosen.

    Attributes
    ----------
    coefficients : (m, q, edges)
    penalties : Penalties
    objective : (rounds,)
        The penalised objective before any refit.
    converged : bool
    trials : list of Trial
        Every candidate that was scored.
    hit_floor : bool
        Whether the chosen lam is the smallest that the search allows.
    held_out : (m, p, N) or None
        The held-out errors at the chosen penalties; None with too few rows to hold any out.
    """

    coefficients: np.ndarray
    penalties: Penalties
    objective: np.ndarray
    converged: bool
    trials: list[Trial] = field(default_factory=list)
    hit_floor: bool = False
    held_out: np.ndarray | None = None


def memory_needed(layout: Layout, m: int, q: int, rows: int) -> float:
    """About the most bytes that `solve` holds: Grams and eigenvectors, coefficient arrays, and the series."""
    grams = (FOLDS + 1) * (q * (q + 1) // 2 + q) * layout.square_slots
    coefficients = 6 * (FOLDS + 1) * m * q * layout.slots
    return 8.0 * (grams + coefficients + (2 * q + 4 * m) * layout.locations * rows)


def solve(
    design: Design, method: Method, space: SearchSpace, found: Sequence[FoundLinks], workers: Workers
) -> Solution:
    """Search the penalties for each choice of pooling, and fit the best to all rows.

    `found` holds the links with evidence in all rows, and then in each of `training_rows`. With under MIN_ROWS rows
    nothing can be held out: lam, mu and pooling must be given, and there is no refit.
    """
    if design.rows < MIN_ROWS:
        penalties = Penalties(space.pooling[0], space.lam or 0.0, space.mu or 0.0, space.c or 0.0)
        return _final(
            Sample.of(design, np.arange(design.rows), found[0], workers), method, penalties, workers
        )

    with task("Fitting", 2 + len(space.pooling)) as advance:
        full, training = fold_samples(design, method, found, workers)
        advance(1)
        trials: list[Trial] = []
        best, hit_floor = None, False
        for pooled in sorted(space.pooling, reverse=True):
            trial, tried, at_floor = _tune(full, training, method, pooled, space, best, workers)
            trials += tried
            if best is None or _is_preferred(trial, best):
                best, hit_floor = trial, at_floor
            advance(1)
        assert best is not None
        held_out = held_out_residuals(training, method, best.penalties, workers)
        del training
        final = _final(full, method, best.penalties, workers)
        advance(1)
    return replace(final, trials=trials, hit_floor=hit_floor, held_out=held_out)


def _tune(
    full: Sample,
    training: list[Sample],
    method: Method,
    pooled: bool,
    space: SearchSpace,
    incumbent: Trial | None,
    workers: Workers,
) -> tuple[Trial, list[Trial], bool]:
    """The chosen penalties with their held-out error, all that were tried, and whether lam is the smallest allowed."""
    design = full.design
    largest = Estimator(full, slice(0, len(design.y)), method, pooled, FINE).largest_penalty()
    validation = CrossValidation(training, method, pooled, workers)
    if space.criterion == "bic":
        search = Search(
            InformationCriterion(full, method, pooled, workers), design, method, pooled, space, largest
        )
        return validation(search.best.penalties), search.trials, search.hit_floor
    search = Search(
        validation, design, method, pooled, space, max(largest, validation.largest_penalty()), incumbent
    )
    return search.best, search.trials, search.hit_floor


def _is_preferred(trial: Trial, incumbent: Trial) -> bool:
    """The lower held-out error wins, but only by a clear margin if it takes more links."""
    if round(trial.blocks) < round(incumbent.blocks):
        return not incumbent.clearly_beats(trial, CLEAR_MARGIN)
    return trial.clearly_beats(
        incumbent, CLEAR_MARGIN if round(trial.blocks) > round(incumbent.blocks) else 0.0
    )


def _final(sample: Sample, method: Method, penalties: Penalties, workers: Workers) -> Solution:
    """The estimate from a cold start, so that it does not depend on the search that led to it."""
    estimators = split_targets(sample, method, penalties.pooled, FINE, workers)
    coefficients = np.concatenate(workers.each(lambda one: one.estimate(penalties), estimators))
    histories = [history for one in estimators for history in one.objectives]
    rounds = max(len(history) for history in histories)
    objective = (
        sum(np.pad(history, (0, rounds - len(history)), "edge") for history in histories) / sample.design.rows
    )
    converged = all(one.converged for one in estimators)
    return Solution(sample.design.on_edges(coefficients), penalties, np.asarray(objective), converged)
