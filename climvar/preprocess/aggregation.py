"""Aggregation of days or months to longer periods: means weighted by days, or totals of amounts."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from climvar.core.defaults import LEAST_SHARE_OF_DAYS
from climvar.core.errors import InputError, listing, warn
from climvar.core.time_axis import DAY, MONTH, TimeStep
from climvar.core.units import aggregated_attrs, is_accumulation, months_add_up

_RANGE_ATTRS = ("actual_range", "valid_range", "valid_min", "valid_max")


@dataclass(frozen=True)
class Aggregation:
    """From the data's own step, `source`, to the `period` of the result. The two may be the same."""

    source: TimeStep
    period: TimeStep

    def __post_init__(self) -> None:
        source, period = self.source.name, self.period.name
        if self.period.finer_than(self.source):
            raise InputError(
                f"The data has one value a {source}, which cannot be split into {period}s. "
                f"Use period={source!r}, or read finer files with open_data(step=...)."
            )
        if self.source not in (self.period, DAY, MONTH):
            raise InputError(
                f"The data has one value a {source}, and only days and months add up to {period}s. "
                f"Use period={source!r}, or read the files with open_data(step='day') or step='month'."
            )

    def adds_up(self, variable: xr.DataArray) -> bool:
        """Whether a variable's values are added up, and not averaged."""
        return (is_accumulation if self.source == DAY else months_add_up)(str(variable.name), variable.attrs)

    def attrs(self, attrs: dict, total: bool) -> dict:
        """A variable's attributes after aggregation."""
        attrs = {key: value for key, value in attrs.items() if key not in _RANGE_ATTRS}
        if self.source == self.period:
            return attrs
        return aggregated_attrs(attrs, total=total, of_months=self.source == MONTH)

    def whole_periods(self, data: xr.Dataset) -> xr.Dataset:
        """Data with every step of `source`, less those at either end that do not fill a period."""
        own = self.source.numbers(data["time"].values)
        beyond = self.period.numbers(self.source.start_dates(np.r_[own[0] - 1, own, own[-1] + 1]))
        whole, labels = ~np.isin(beyond[1:-1], beyond[[0, -1]]), self.source.labels(own)
        if not whole.any():
            raise InputError(
                f"The data, {labels[0]} to {labels[-1]}, holds no whole {self.period.name}. "
                f'Use a longer record, or period="{self.source.name}".'
            )
        if not whole.all():
            warn(f"Left out {listing(labels[~whole])}: not part of a whole {self.period.name}.")
        first, last = np.flatnonzero(whole)[[0, -1]]
        return data.isel(time=slice(first, last + 1))

    def apply(self, cube: np.ndarray, time: np.ndarray, total: bool) -> tuple[np.ndarray, int]:
        """Aggregate a cube (member, time, cell) whose consecutive dates `time` fill whole periods.

        Returns the cube by period, and how many of its values rest on a period with gaps; `gap_rule` says
        what became of those.
        """
        if self.source == self.period:
            return cube, 0
        starts = _starts(self.period.numbers(time))
        missing = np.isnan(cube)
        partial = np.logical_or.reduceat(missing, starts, 1) & ~np.logical_and.reduceat(missing, starts, 1)
        if self.source == DAY:
            # Longer periods go by way of months, so that their gaps cannot all lie in one part of the year.
            cube = _from_days(
                cube, _starts((self.period if self.period.days else MONTH).numbers(time)), total
            )
        if self.period.months > 1:
            months, calendar = np.unique(MONTH.numbers(time)), self.source.calendar
            days = MONTH.start_days(months + 1, calendar) - MONTH.start_days(months, calendar)
            days = days.reshape(-1, self.period.months)
            weights = np.ones_like(days) if total else days / days.sum(axis=1, keepdims=True)
            cube = np.einsum("mtkc,tk->mtc", cube.reshape(len(cube), *days.shape, -1), weights)
        return cube, int(partial.sum())

    @property
    def gap_rule(self) -> str:
        """What becomes of a period with gaps, as a sentence."""
        if self.source == MONTH:
            return f"A {self.period.name} that lacks a month is a gap (NaN)."
        return (
            f"Some {self.period.name}s lack days. A mean needs {LEAST_SHARE_OF_DAYS:.0%} of the days of each "
            f"{self.period.name if self.period.days else 'month'} and a total all of them, or it is a gap (NaN)."
        )


def _starts(numbers: np.ndarray) -> np.ndarray:
    return np.unique(numbers, return_index=True)[1]


def _from_days(cube: np.ndarray, starts: np.ndarray, total: bool) -> np.ndarray:
    if total:
        return np.add.reduceat(cube, starts, axis=1)
    known = np.add.reduceat(~np.isnan(cube), starts, axis=1, dtype=int)
    enough = known >= LEAST_SHARE_OF_DAYS * np.diff(starts, append=cube.shape[1])[:, None] - 1e-6
    return np.add.reduceat(np.nan_to_num(cube), starts, axis=1) / np.where(enough, known, np.nan)
