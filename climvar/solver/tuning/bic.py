"""The paper's form of Schwarz's (1978) criterion: Tmp × log(RSS / Tmp) + nnz(B) × log T, of the fit to all rows."""

import numpy as np

from climvar.core.system.threads import Workers
from climvar.solver.estimator import ROUGH, Estimator, Method, Penalties, block_norms, split_targets
from climvar.solver.sample import Sample
from climvar.solver.tuning.trials import Trial, record_trial


class InformationCriterion:
    """Scores candidates by BIC, with pooling on or off."""

    def __init__(self, sample: Sample, method: Method, pooled: bool, workers: Workers) -> None:
        self.design, self.workers = sample.design, workers
        self.estimators = split_targets(sample, method, pooled, ROUGH, workers)

    def __call__(self, penalties: Penalties) -> Trial:
        def measure(estimator: Estimator) -> tuple[np.ndarray, np.ndarray, int]:
            selected = estimator.select(penalties)
            total = selected * self.design.live_sources + (
                0.0 if estimator.offset is None else estimator.offset
            )
            return (
                block_norms(selected),
                estimator.residual_squares(selected),
                int(np.count_nonzero(self.design.on_edges(total))),
            )

        norms, squares, entries = zip(*self.workers.each(measure, self.estimators), strict=True)
        values = max(int(self.design.observed.sum()), 1)
        mean_square = max(np.concatenate(squares).sum() / values, np.finfo(float).tiny)
        score = values * np.log(mean_square) + sum(entries) * np.log(self.design.rows)
        return record_trial(penalties, float(score), np.empty(0), self.estimators, list(norms))
