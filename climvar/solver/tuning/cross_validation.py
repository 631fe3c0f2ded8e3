"""Blocked cross-validation: the one-step error on contiguous blocks of time, each held out in turn."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product
from operator import methodcaller

import numpy as np

from climvar.core.threads import Workers
from climvar.solver.design import Design
from climvar.solver.estimator import (
    ROUGH,
    Estimator,
    Method,
    Penalties,
    block_norms,
    ridge_scale,
    split_targets,
)
from climvar.solver.kernels.prediction import ridge_losses
from climvar.solver.kernels.ridge import PENALTIES
from climvar.solver.sample import FoundLinks, Sample, leave_each_out, products, project_out
from climvar.solver.tuning.constants import (
    FIRST_RIDGE_POOLED,
    FIRST_RIDGE_UNPOOLED,
    FOLDS,
    MIN_ROWS,
    RIDGE_WINDOW_SHIFT,
    RIDGES,
)
from climvar.solver.tuning.trials import Trial, record_trial


def fold_rows(rows: int) -> list[slice]:
    """The rows that each fold holds out."""
    return [slice(low, high) for low, high in pairwise(np.linspace(0, rows, FOLDS + 1).astype(int).tolist())]


def training_rows(rows: int) -> list[np.ndarray]:
    """The rows that each fold learns from; no folds where there are too few rows to hold any out."""
    return [np.delete(np.arange(rows), held) for held in fold_rows(rows)] if rows >= MIN_ROWS else []


def fold_samples(
    design: Design, method: Method, found: Sequence[FoundLinks], workers: Workers
) -> tuple[Sample, list[Sample]]:
    """The sample of all rows, and each fold's training sample."""
    rows, folds = np.arange(design.rows), fold_rows(design.rows)
    pieces = [products(design, rows[held], workers) for held in folds]
    full = Sample(design, rows, leave_each_out(pieces), found[0])
    training = [
        Sample(design, *parts) for parts in zip(training_rows(design.rows), pieces, found[1:], strict=True)
    ]
    # Seasonal means and trends fitted to the full record leak held-out values into the training rows, and a dense
    # model can exploit that. Removing them again from the training rows alone prevents it.
    for sample in training if design.removed.size else ():
        project_out(design, sample.rows, design.removed[sample.rows], sample.products, workers)
    _ = design.neighbour_means  # computed once, before the threads need it
    workers.each(lambda sample: sample.precompute(diagonalised=method.selection == "acs"), [full, *training])
    design.release_neighbour_means()
    return full, training


class _Fold:
    """Some targets in one fold. Many penalties select the same blocks, so each set's errors are cached."""

    def __init__(self, estimator: Estimator, held: slice) -> None:
        self.estimator, self.held = estimator, held
        design, offset = estimator.design, estimator.offset
        self.target = design.y[estimator.targets, :, held]
        if offset is not None:
            self.target = design.residuals(estimator.targets, offset, held)
        self._cached_losses: dict[tuple[int, bytes, float, float], np.ndarray] = {}

    def select(self, penalties: Penalties) -> np.ndarray:
        self.selected = self.estimator.select(penalties)
        self.norms = block_norms(self.selected)
        return self.norms

    def unrefitted_losses(self, out: np.ndarray) -> None:
        one = self.estimator
        total = self.selected if one.offset is None else self.selected + one.offset
        out[one.targets, self.held, 0] = (one.design.residuals(one.targets, total, self.held) ** 2).sum(
            axis=1
        )

    def refit_losses(
        self, penalties: Penalties, slot_scale: np.ndarray, ridges: np.ndarray, out: np.ndarray
    ) -> None:
        one, layout = self.estimator, self.estimator.design.layout
        selects_whole_blocks = penalties.mu == 0.0 and one.method.selection == "acs"
        for i, used in enumerate((self.norms > 0) | one.pooled_blocks):
            key, target = (i, used.tobytes(), penalties.c, ridges[0]), one.targets.start + i
            reusable = selects_whole_blocks or (used == one.pooled_blocks[i]).all()
            losses = self._cached_losses.get(key) if reusable else None
            if losses is None:
                blocks, solutions = one.ridge(i, one.prior(i, self.selected[i], slot_scale), ridges)
                losses = ridge_losses(
                    one.design.x,
                    layout.neighbours,
                    blocks,
                    solutions,
                    self.held.start,
                    np.ascontiguousarray(self.target[i]),
                    one.design.observed[target],
                )
                if reusable:
                    self._cached_losses[key] = losses
            out[target, self.held] = losses


class CrossValidation:
    """Scores candidates by held-out error, with pooling on or off. Each fold chooses its own pooled links."""

    def __init__(self, training: list[Sample], method: Method, pooled: bool, workers: Workers) -> None:
        self.design, self.method, self.workers = training[0].design, method, workers
        self.folds = [
            _Fold(estimator, held)
            for sample, held in zip(training, fold_rows(self.design.rows), strict=True)
            for estimator in split_targets(sample, method, pooled, ROUGH, workers)
        ]
        self._values = max(int(self.design.observed.sum()), 1)
        self._window = int(np.searchsorted(RIDGES, FIRST_RIDGE_POOLED if pooled else FIRST_RIDGE_UNPOOLED))

    def largest_penalty(self) -> float:
        return max(fold.estimator.largest_penalty() for fold in self.folds)

    def __call__(self, penalties: Penalties) -> Trial:
        norms = self.workers.each(lambda fold: fold.select(penalties), self.folds)
        if self.method.refit == "ridge":
            ridge, losses = self._best_ridge(penalties)
            penalties = replace(penalties, ridge=ridge)
        else:
            by_target = np.empty((len(self.design.y), self.design.rows, 1))
            self.workers.each(lambda fold: fold.unrefitted_losses(by_target), self.folds)
            losses = by_target.sum(axis=0)[:, 0]
        estimators = [fold.estimator for fold in self.folds]
        return record_trial(penalties, float(losses.sum()) / self._values, losses, estimators, norms)

    def _best_ridge(self, penalties: Penalties) -> tuple[float, np.ndarray]:
        """Slide a window of eight ridge penalties until the best lies inside it."""
        slot_scale = ridge_scale(self.design, penalties.c)
        by_target = np.empty((len(self.design.y), self.design.rows, PENALTIES))
        visited = set()
        while True:
            visited.add(self._window)
            ridges = RIDGES[self._window : self._window + PENALTIES]
            self.workers.each(
                methodcaller("refit_losses", penalties, slot_scale, ridges, by_target), self.folds
            )
            losses = by_target.sum(axis=0)
            scores = losses.sum(axis=0)
            best = int(np.argmin(scores))
            if 0 < best < PENALTIES - 1:
                # The lowest point of the parabola through the best three.
                left, middle, right = scores[best - 1 : best + 2]
                shift = 0.5 * (left - right) / (left - 2 * middle + right)
                blend = [shift * (shift - 1) / 2, 1 - shift**2, shift * (shift + 1) / 2]
                return float(ridges[best] * 2.0**shift), losses[:, best - 1 : best + 2] @ blend
            moved = int(
                np.clip(self._window + (1 if best else -1) * RIDGE_WINDOW_SHIFT, 0, len(RIDGES) - PENALTIES)
            )
            if moved in visited or scores.max() == scores.min():
                return float(ridges[best]), losses[:, best]
            self._window = moved


def held_out_residuals(
    training: list[Sample], method: Method, penalties: Penalties, workers: Workers
) -> np.ndarray:
    """(m, p, N): every observed value's error when it was held out, NaN elsewhere."""
    design = training[0].design
    out = np.empty(design.y.shape)

    def hold_out(task: tuple[tuple[Sample, slice], slice]) -> None:
        (sample, held), targets = task
        coefficients = Estimator(sample, targets, method, penalties.pooled, ROUGH).estimate(penalties)
        out[targets, :, held] = design.residuals(targets, coefficients, held)

    folds = zip(training, fold_rows(design.rows), strict=True)
    workers.each(hold_out, product(folds, workers.shares(len(design.y))))
    out[~design.observed] = np.nan
    return out
