"""The one model of time: a `TimeStep` numbers the steps, and a `TimeAxis` places a record on them.

Readers average onto numbered steps, `prepare` aggregates by them, and a fit lags and forecasts along them.
"""

from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from climvar.core.errors import InputError

_NANOSECOND_REACH = 3500  # months either side of 1970 that datetime64[ns] can hold
_UNEVEN = 0.2  # of a step: how far a stamp may lie from a whole number of steps


@dataclass(frozen=True)
class TimeStep:
    """A step of whole calendar `months`, or else of a fixed `length` (a duration, or a plain number).

    Calendar steps are numbered from the one that holds January 1970, which begins `lead` months before it.
    """

    months: int = 0
    lead: int = 0
    length: Any = None

    @property
    def per_year(self) -> int:
        """The number of calendar steps in a year."""
        return 12 // self.months

    def numbers(self, dates: np.ndarray) -> np.ndarray:
        """The number of the step that each datetime64 falls in."""
        return (dates.astype("datetime64[M]").astype(np.int64) + self.lead) // self.months

    def start_dates(self, numbers: np.ndarray) -> np.ndarray:
        """The first day of each numbered step, as datetime64.

        In nanoseconds where they reach, else in seconds: control runs start in year 1, and scenarios end in 2300.

        >>> SEASON.start_dates(np.array([0, 1])).astype("datetime64[M]")
        array(['1969-12', '1970-03'], dtype='datetime64[M]')
        """
        months = self._first_months(numbers)
        near = (np.abs(months) < _NANOSECOND_REACH).all()
        return months.astype("datetime64[M]").astype("datetime64[ns]" if near else "datetime64[s]")

    def start_days(self, numbers: np.ndarray, calendar: str) -> np.ndarray:
        """The first day of each numbered step, in days since 1970-01-01 of a CF `calendar`."""
        distinct, back = np.unique(self._first_months(numbers), return_inverse=True)
        epoch = cftime.datetime(1970, 1, 1, calendar=calendar).toordinal()
        firsts = [
            cftime.datetime(1970 + m // 12, m % 12 + 1, 1, calendar=calendar) for m in distinct.tolist()
        ]
        days = np.array([first.toordinal() - epoch for first in firsts], dtype=float)
        return days[back].reshape(np.shape(numbers))

    def numbers_of_days(self, days: np.ndarray, calendar: str) -> np.ndarray:
        """The number of the step that each day falls in; days count from 1970-01-01 of a CF `calendar`."""
        ends = cftime.num2date(np.floor([days.min(), days.max()]), "days since 1970-01-01", calendar)
        first, last = (((date.year - 1970) * 12 + date.month - 1 + self.lead) // self.months for date in ends)
        starts = self.start_days(np.arange(first, last + 1), calendar)
        return first + np.searchsorted(starts, days, side="right") - 1

    def _first_months(self, numbers: np.ndarray) -> np.ndarray:
        return np.asarray(numbers).astype(np.int64) * self.months - self.lead


MONTH = TimeStep(months=1)
QUARTER = TimeStep(months=3)
SEASON = TimeStep(months=3, lead=1)  # winter starts in December
PERIODS = {"month": MONTH, "quarter": QUARTER, "season": SEASON}


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """A record's ascending time `stamps` (T,), and their `step`.

    `ticks` (T,) counts steps from the first stamp, so a lag is a difference in ticks and never spans an absent
    step. `calendar_months` (T,) runs from 1 to 12, and is None where the stamps are not dates.
    """

    stamps: np.ndarray
    step: TimeStep
    ticks: np.ndarray
    calendar_months: np.ndarray | None

    @classmethod
    def of(cls, time: xr.DataArray, step: TimeStep | None = None) -> "TimeAxis":
        """The axis of a sorted time coordinate.

        Unless it is given, the step is whole months where the dates allow that, and else their smallest spacing.
        """
        stamps, repeated = time.values, time.to_index().duplicated()
        if repeated.any() or time.isnull().any():
            raise InputError(
                f"The time axis has a repeated or empty step ({stamps[repeated.argmax()]}). "
                "Read the data with open_data, which merges repeats."
            )
        calendar_months = None
        if time.dtype.kind == "M" or hasattr(stamps[0], "calendar"):
            calendar_months = time.dt.month.values
            counted = time.dt.year.values * 12 + calendar_months
            if (np.diff(counted) > 0).all() and (step is None or step.months):
                months = step.months if step else max(int(np.gcd.reduce(np.diff(counted))), 1)
                return cls(
                    stamps, step or TimeStep(months), (counted - counted[0]) // months, calendar_months
                )
        elif time.dtype.kind not in "mfiu":
            raise InputError(
                "The time coordinate holds neither dates nor numbers. Convert it with pandas.to_datetime."
            )
        if len(stamps) == 1:
            return cls(stamps, step or TimeStep(length=1), np.zeros(1, np.int64), calendar_months)
        elapsed = stamps - stamps[0]
        ticks = np.asarray(elapsed / np.diff(elapsed).min(), float)
        if np.abs(ticks - ticks.round()).max() > _UNEVEN:
            raise InputError(
                "The time steps are uneven, so a lag has no fixed length. "
                "Resample them, or read the data with open_data."
            )
        whole = ticks.round().astype(np.int64)
        return cls(stamps, TimeStep(length=elapsed[-1] / whole[-1]), whole, calendar_months)

    def __len__(self) -> int:
        return len(self.ticks)

    @property
    def absent_steps(self) -> int:
        """How many steps between the first and the last have no stamp."""
        return int(self.ticks[-1]) + 1 - len(self)

    def predecessors(self, lag: int) -> np.ndarray:
        """(T,): the position of the step `lag` before each step, or -1."""
        found = np.searchsorted(self.ticks, self.ticks - lag)
        return np.where(self.ticks[found] == self.ticks - lag, found, -1)

    def calendar_terms(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """Orthonormal columns (positions, n) for the "seasonal cycle", where there are dates, and the "trend"."""
        terms = {"trend": (self.ticks[positions] - self.ticks[positions].mean())[:, None]}
        if self.calendar_months is not None:
            months = self.calendar_months[positions]
            terms = {"seasonal cycle": months[:, None] == np.unique(months), **terms}
        return {
            name: columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-9)
            for name, columns in terms.items()
        }

    def following(self, count: int) -> np.ndarray:
        """The stamps of the `count` steps after the last."""
        last, ahead, months = self.stamps[-1], range(1, count + 1), self.step.months
        if not months:
            return np.array([last + n * self.step.length for n in ahead]).astype(self.stamps.dtype)
        if self.stamps.dtype.kind == "M":
            return np.array(
                [(pd.Timestamp(last) + pd.DateOffset(months=n * months)).to_datetime64() for n in ahead]
            )
        counted = [divmod(last.year * 12 + last.month - 1 + n * months, 12) for n in ahead]
        return np.array(
            [last.replace(year=year, month=month + 1, day=min(last.day, 28)) for year, month in counted]
        )


def without_time_zone(data: xr.Dataset) -> xr.Dataset:
    """Dates as the local clock shows them. In UTC, the first of a month may fall in the month before."""
    time = data.indexes.get("time")
    return (
        data
        if getattr(time, "tz", None) is None
        else data.assign_coords(time=data.indexes["time"].tz_localize(None))
    )
