"""The search for lam, mu and c. Each step away from the simpler model must earn its keep."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from climvar.solver.design import Design
from climvar.solver.estimator import Method, Penalties
from climvar.solver.trials import Trial

CLEAR_MARGIN = 2.0  # standard errors by which an addition to a model must lower the held-out error
_PATH_MARGIN = 0.5  # without pooling a false block costs plainly, so little margin is needed
_PATIENCE = 3  # steps past the best before the path stops: the dense end costs most and is never chosen
_GROWTH = 0.2  # a step lets in about this share of new blocks
_SMALLEST_LAM = 1e-4  # of the largest
_SMALLEST_LASSO_LAM = 1e-2  # with more entries than rows it never gets dense, only slow
_DENSE = 0.7  # the share of entries at which the lasso's path ends
_OUTCLASSED = 1.5
_THRESHOLDS = (0.25, 0.5, 1.0, 2.0, 4.0)  # mu, as a soft threshold in units of a typical entry's gradient
_CONTRASTS = (1.0, 3.0, 9.0, 27.0)  # c, as the extra weight on the most dissimilar edge


@dataclass(frozen=True)
class Given:
    """The penalties that the user fixed; None is searched for."""

    lam: float | None = None
    mu: float | None = None
    c: float | None = None


class Search:
    """Runs on construction. `best` is the choice among `trials`; `hit_floor` says that lam ran out of room."""

    def __init__(
        self,
        judge: Callable[[Penalties], Trial],
        design: Design,
        method: Method,
        pooled: bool,
        given: Given,
        largest: float,
        rival: Trial | None = None,
    ) -> None:
        self._judge, self._design, self._method, self._pooled = judge, design, method, pooled
        self._given, self._largest = given, max(largest, np.finfo(float).tiny) * (1 + 1e-9)
        self._seen: dict[tuple[float, float, float], Trial] = {}
        self._rival, self.hit_floor = rival, False

        mu, c = given.mu or 0.0, given.c or 0.0
        self.best = self._path(mu, c) if given.lam is None else self._try(given.lam, mu, c)
        if given.lam is None and self._is_outclassed():
            return
        nothing_to_prune = self.best.penalties.lam == 0 or (pooled and self.best.block_norm == 0)
        if given.mu is None and not method.lasso and not nothing_to_prune:
            self._search_mu()
        weights_matter = self.best.penalties.mu > 0 or self.best.penalties.ridge is not None
        if given.c is None and weights_matter and not method.lasso and design.dissimilarity.any():
            self._search_c()

    @property
    def trials(self) -> list[Trial]:
        return list(self._seen.values())

    def _is_outclassed(self) -> bool:
        """Whether the rival gains so much more over the empty model that mu and c cannot make it up."""
        if (rival := self._rival) is None:
            return False
        empty, lowest = self.trials[0], min(self.trials, key=lambda trial: trial.score)
        far_ahead = empty.score - rival.score > _OUTCLASSED * (empty.score - lowest.score)
        return far_ahead and rival.clearly_beats(lowest, CLEAR_MARGIN)

    def _try(self, lam: float, mu: float, c: float) -> Trial:
        if (lam, mu, c) not in self._seen:
            self._seen[lam, mu, c] = self._judge(Penalties(self._pooled, float(lam), float(mu), float(c)))
        return self._seen[lam, mu, c]

    def _path(self, mu: float, c: float) -> Trial:
        """Lower lam until the score has turned up, look closer round the lowest, and take the sparsest as good."""
        path = [self._try(self._largest, mu, c)]
        lowest, misses = path[0], 0
        while misses < _PATIENCE and not self._is_saturated(path[-1]):
            lam = self._next_lam(path[-1])
            if lam < (_SMALLEST_LASSO_LAM if self._method.lasso else _SMALLEST_LAM) * self._largest:
                self.hit_floor = misses == 0
                break
            path.append(self._try(lam, mu, c))
            if path[-1].score < lowest.score:
                lowest, misses = path[-1], 0
            elif path[-1].score != path[-2].score:
                misses += 1
                if self._rival and path[-1].blocks >= self._rival.blocks and self._is_outclassed():
                    return lowest
        for _ in range(2):
            at = path.index(lowest)
            for other in path[max(at - 1, 0) : at + 2]:
                if abs(other.blocks - lowest.blocks) > 1 or (other is not lowest and self._method.lasso):
                    path.append(self._try(float(np.sqrt(other.penalties.lam * lowest.penalties.lam)), mu, c))
            path.sort(key=lambda trial: -trial.penalties.lam)
            lowest = min(path, key=lambda trial: trial.score)
        margin = CLEAR_MARGIN if self._pooled else _PATH_MARGIN
        chosen = next(trial for trial in path if not lowest.clearly_beats(trial, margin))
        self.hit_floor &= chosen is path[-1]
        return chosen

    def _is_saturated(self, trial: Trial) -> bool:
        """Once every block is in, their refit cannot change; a dense lasso's is all but a ridge on everything."""
        if trial.penalties.ridge is None or trial.penalties.mu > 0:
            return False
        return trial.density > _DENSE if self._method.lasso else not len(trial.entering)

    def _next_lam(self, trial: Trial) -> float:
        """Blocks of pure noise all enter within a few percent of one lam, so step by blocks, not by ratio."""
        lam = trial.penalties.lam
        if self._method.lasso or not len(trial.entering):
            return 0.65 * lam
        newcomers = max(_GROWTH * trial.blocks, len(self._design.y) / 3, 1)
        aim = trial.entering[min(int(newcomers), len(trial.entering) - 1)]
        return float(np.clip(0.999 * aim, 0.5 * lam, 0.995 * lam))

    def _search_mu(self) -> None:
        """Raise mu while that helps. It prunes blocks as well as edges, so lam may follow it down."""
        start = min(self.trials, key=lambda trial: trial.score)
        lam, c = start.penalties.lam, start.penalties.c
        per_entry = start.block_norm * lam / np.sqrt(len(self._design.dissimilarity))
        lowest = None
        for threshold in _THRESHOLDS if per_entry > 0 else ():
            trial = self._try(lam, threshold * per_entry, c)
            while self._given.lam is None and trial.blocks < start.blocks and lam > 0.1 * start.penalties.lam:
                lower = self._try(0.85 * lam, threshold * per_entry, c)
                if lower.score >= trial.score:
                    break
                trial, lam = lower, lower.penalties.lam
            if trial.score >= (lowest or start).score:
                break
            lowest = trial
        if lowest is not None and _is_worth_it(lowest, start):
            self.best = lowest

    def _search_c(self) -> None:
        start = lowest = self.best
        dissimilarity, before = self._design.dissimilarity, start.penalties
        for contrast in _CONTRASTS:
            c = contrast / dissimilarity.max()
            # Keep the mean weight's pressure, so that c changes the shape of the penalty and not its strength.
            mu = before.mu if self._given.mu is not None else before.mu / (1 + c * dissimilarity.mean())
            trial = self._try(before.lam, mu, c)
            if trial.score >= lowest.score:
                break
            lowest = trial
        if _is_worth_it(lowest, start):
            self.best = lowest


def _is_worth_it(trial: Trial, simpler: Trial) -> bool:
    return trial.clearly_beats(simpler, CLEAR_MARGIN) and simpler.score - trial.score > 1e-4 * abs(
        simpler.score
    )
