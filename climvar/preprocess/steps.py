"""The switches of `prepare`, and the calendar of the periods they imply."""

from dataclasses import dataclass

import numpy as np

from climvar.dates import month_starts
from climvar.errors import InputError, unknown

PERIODS = ("month", "quarter", "season")
SWITCHES = ("deseasonalize", "detrend", "difference", "normalize")


@dataclass(frozen=True)
class Steps:
    """What was done to a Dataset. Periods are numbered from the one that holds January 1970."""

    period: str
    deseasonalize: bool
    detrend: bool
    difference: bool
    normalize: bool

    def __post_init__(self) -> None:
        if self.period not in PERIODS:
            raise unknown("period", self.period, PERIODS)
        for switch in SWITCHES:
            if not isinstance(getattr(self, switch), bool | np.bool_):
                raise InputError(f"{switch}={getattr(self, switch)!r} cannot be used. Give True or False.")

    @property
    def months_per_step(self) -> int:
        """1 for months, 3 for quarters and seasons."""
        return 1 if self.period == "month" else 3

    @property
    def per_year(self) -> int:
        """The number of periods in a year."""
        return 12 // self.months_per_step

    def numbers(self, time: np.ndarray) -> np.ndarray:
        """The number of the period that each date falls in."""
        return (time.astype("datetime64[M]").astype(np.int64) + self._lead) // self.months_per_step

    def starts(self, numbers: np.ndarray) -> np.ndarray:
        """The first day of each numbered period."""
        return month_starts(numbers * self.months_per_step - self._lead)

    @property
    def _lead(self) -> int:
        # Winter starts in December, a month before the first quarter.
        return int(self.period == "season")

    def __str__(self) -> str:
        return ", ".join([self.period, *(switch for switch in SWITCHES if getattr(self, switch))])

    @classmethod
    def parse(cls, text: str) -> "Steps":
        """The inverse of `str`."""
        period, *switched_on = text.split(", ")
        return cls(period, *(switch in switched_on for switch in SWITCHES))
