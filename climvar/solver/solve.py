"""From a design to its tuned estimate."""

from dataclasses import dataclass

import numpy as np

from climvar.core.progress import task
from climvar.core.threads import Workers
from climvar.solver.bic import InformationCriterion
from climvar.solver.crossval import FOLDS, MIN_ROWS, CrossValidation, fold_samples, held_out_residuals
from climvar.solver.design import Design
from climvar.solver.estimator import FINE, Estimator, Method, Penalties, Sample, split_targets
from climvar.solver.gram import products
from climvar.solver.layout import Layout
from climvar.solver.linktest import Evidence
from climvar.solver.search import CLEAR_MARGIN, Given, Search
from climvar.solver.trials import Trial


@dataclass(frozen=True)
class Solution:
    """coefficients: (m, q, edges). objective: the penalised objective by round, before any refit.

    held_out: (m, p, N) errors of the chosen penalties, None with too few rows to hold any out.
    """

    coefficients: np.ndarray
    penalties: Penalties
    objective: np.ndarray
    converged: bool
    evidence: Evidence
    trials: list[Trial]
    hit_floor: bool
    held_out: np.ndarray | None


def memory_needed(layout: Layout, m: int, q: int, rows: int) -> float:
    """About the most bytes that `solve` holds: Grams and eigenvectors, coefficient arrays, and the series."""
    grams = (FOLDS + 1) * (q * (q + 1) // 2 + q) * layout.square_slots
    coefficients = 6 * (FOLDS + 1) * m * q * layout.slots
    return 8.0 * (grams + coefficients + (2 * q + 4 * m) * layout.locations * rows)


def solve(
    design: Design, method: Method, pooling: tuple[bool, ...], given: Given, by_bic: bool, workers: Workers
) -> Solution:
    """Search the penalties that are not `given` for each choice of `pooling`, and fit the best to all rows.

    With under MIN_ROWS rows nothing can be held out: lam, mu and pooling must be given, and there is no refit.
    """
    if design.rows < MIN_ROWS:
        rows = np.arange(design.rows)
        whole = Sample(design, rows, products(design, rows, workers))
        penalties = Penalties(pooling[0], given.lam or 0.0, given.mu or 0.0, given.c or 0.0)
        return Solution(*_final(whole, method, penalties, workers), whole.evidence, [], False, None)

    with task("Fitting", 2 + len(pooling)) as advance:
        whole, training = fold_samples(design, method, workers)
        advance(1)
        trials: list[Trial] = []
        best, hit_floor = None, False
        for pooled in sorted(pooling, reverse=True):
            trial, tried, at_floor = _tune(whole, training, method, pooled, given, by_bic, best, workers)
            trials += tried
            if best is None or _is_preferred(trial, best):
                best, hit_floor = trial, at_floor
            advance(1)
        assert best is not None
        held_out = held_out_residuals(training, method, best.penalties, workers)
        del training
        final = _final(whole, method, best.penalties, workers)
        advance(1)
    return Solution(*final, whole.evidence, trials, hit_floor, held_out)


def _tune(
    whole: Sample,
    training: list[Sample],
    method: Method,
    pooled: bool,
    given: Given,
    by_bic: bool,
    rival: Trial | None,
    workers: Workers,
) -> tuple[Trial, list[Trial], bool]:
    """The chosen penalties with their held-out error, all that were tried, and whether lam ran out of room."""
    design = whole.design
    largest = Estimator(whole, slice(0, len(design.y)), method, pooled, FINE).largest_penalty()
    validation = CrossValidation(training, method, pooled, workers)
    if by_bic:
        search = Search(
            InformationCriterion(whole, method, pooled, workers), design, method, pooled, given, largest
        )
        return validation(search.best.penalties), search.trials, search.hit_floor
    search = Search(
        validation, design, method, pooled, given, max(largest, validation.largest_penalty()), rival
    )
    return search.best, search.trials, search.hit_floor


def _is_preferred(trial: Trial, rival: Trial) -> bool:
    """The lower held-out error wins, but only by a clear margin if it takes more links."""
    if round(trial.blocks) < round(rival.blocks):
        return not rival.clearly_beats(trial, CLEAR_MARGIN)
    return trial.clearly_beats(rival, CLEAR_MARGIN if round(trial.blocks) > round(rival.blocks) else 0.0)


def _final(
    sample: Sample, method: Method, penalties: Penalties, workers: Workers
) -> tuple[np.ndarray, Penalties, np.ndarray, bool]:
    """The estimate from a cold start, so that it does not depend on the search that led to it."""
    estimators = split_targets(sample, method, penalties.pooled, FINE, workers)
    coefficients = np.concatenate(workers.each(lambda one: one.estimate(penalties), estimators))
    histories = [history for one in estimators for history in one.objectives]
    rounds = max(len(history) for history in histories)
    objective = (
        sum(np.pad(history, (0, rounds - len(history)), "edge") for history in histories) / sample.design.rows
    )
    converged = all(one.converged for one in estimators)
    return sample.design.layout.to_edges(coefficients), penalties, np.asarray(objective), converged
