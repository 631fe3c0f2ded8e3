"""Hours to days and days to months, by one completeness rule."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from climvar.ingest.rows import Rows
from climvar.ingest.steps import WHOLE, whole_months

DAY_SHARE = 0.75
MONTH_SHARE = 0.8
RULE = (
    f"A monthly mean needs {MONTH_SHARE:.0%} of its days, a day {DAY_SHARE:.0%} of its steps, "
    "and an amount such as rainfall all of them"
)


@dataclass
class Averager:
    """Averages one variable. `incomplete` collects the months in which some steps were missing."""

    is_accumulation: bool
    incomplete: set[int] = field(default_factory=set)

    def __call__(self, rows: Rows, *, final: bool) -> Rows:
        """Sorted rows to months. Unless `final`, days and months that other files may finish are left."""
        if (rows[0]["length"] < 1).any():
            rows = self._pool(rows, to_month=False, final=final)
        if (rows[0]["length"] < WHOLE).any():
            rows = self._pool(rows, to_month=True, final=final)
        return rows

    def _pool(self, rows: Rows, *, to_month: bool, final: bool) -> Rows:
        steps, values = rows
        periods = steps["month"] * 32 + (0 if to_month else steps["start"].astype(int))
        edges = np.flatnonzero(np.diff(periods, prepend=-np.inf, append=np.inf))
        pooled = []
        for begin, end in pairwise(edges):
            group, lengths = steps[begin:end], steps["length"][begin:end]
            span = group["month_days"][0] if to_month else 1.0
            waiting = not final and (lengths.sum() < span - 1e-6 or (to_month and lengths.min() < 1))
            if waiting or lengths.min() >= (WHOLE if to_month else 1):
                pooled.append((group, values[begin:end]))
                continue
            step = whole_months(group["month"][:1]) if to_month else group[:1].copy()
            if not to_month:
                step["start"], step["length"] = np.floor(step["start"]), 1
            mean = self._mean(group, values[begin:end], span, MONTH_SHARE if to_month else DAY_SHARE)
            pooled.append((step, mean[None]))
        return np.concatenate([step for step, _ in pooled]), np.concatenate([mean for _, mean in pooled])

    def _mean(self, steps: np.ndarray, values: np.ndarray, span: float, share: float) -> np.ndarray:
        lengths, known = steps["length"], ~np.isnan(values)
        if lengths.min() < 1 <= lengths.max():  # one file had the whole day, another some hours of it
            known[lengths < 1] &= ~known[lengths >= 1].any(axis=0)
        covered = np.tensordot(lengths, known, 1)
        # Weeks do not tile a month, so less than one step short counts as whole.
        full = span - (0.99 * lengths.min() if lengths.min() > 1 else 1e-6)
        if ((covered > 0) & (covered < full)).any():
            self.incomplete.add(int(steps["month"][0]))
        enough = covered >= (full if self.is_accumulation else min(full, share * span - 1e-6))
        total = np.tensordot(lengths, np.where(known, values, 0), 1)
        return np.where(enough, total / np.where(enough, covered, 1), np.nan).astype(values.dtype)
