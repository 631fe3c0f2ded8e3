"""The recipe: which operations `prepare` applies."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from climvar.core.calendars import GREGORIAN, HARMONICS
from climvar.core.errors import InputError, unknown
from climvar.core.time_axis import PERIODS, TimeStep

Normalize = bool | Literal["seasonal"]
SWITCHES = ("deseasonalize", "detrend", "difference", "normalize")
_SEASONAL, _CALENDAR = "seasonal spread", "calendar "


@dataclass(frozen=True)
class Recipe:
    """The arguments of `prepare`. Its text form is stored with each prepared variable.

    Attributes
    ----------
    period : str
        The time step of the result: a key of `time_axis.PERIODS`.
    deseasonalize, detrend, difference, normalize : bool
        Whether each operation is applied. They are applied in this order. `normalize` may also be "seasonal".
    calendar : str
        The CF calendar of steps below a month.

    Examples
    --------
    >>> recipe = Recipe.parse("quarter, deseasonalize, normalize")
    >>> recipe.difference, recipe.step.months
    (False, 3)
    """

    period: str
    deseasonalize: bool
    detrend: bool
    difference: bool
    normalize: Normalize
    calendar: str = GREGORIAN

    def __post_init__(self) -> None:
        if self.period not in tuple(PERIODS):
            raise unknown("period", self.period, PERIODS)
        for switch in SWITCHES:
            value, words = getattr(self, switch), ["seasonal"] if switch == "normalize" else []
            if not (isinstance(value, bool | np.bool_) or (isinstance(value, str) and value in words)):
                choices = " or ".join(map(repr, [True, False, *words]))
                raise InputError(f"{switch}={value!r} cannot be used. Give {choices}.")

    @property
    def step(self) -> TimeStep:
        """The time step of the prepared data."""
        return PERIODS[self.period].on(self.calendar)

    @property
    def seasonal_spread(self) -> bool:
        """Whether the scale varies with the time of year."""
        return self.normalize == "seasonal"

    @property
    def fitted_terms(self) -> int:
        """How many coefficients the seasonal cycle and the trend take from each series."""
        cycle = 1 + 2 * HARMONICS if self.step.days else self.step.per_year
        return cycle * self.deseasonalize + self.detrend

    def __str__(self) -> str:
        words = [self.period, *(switch for switch in SWITCHES if getattr(self, switch))]
        words += [_SEASONAL] if self.seasonal_spread else []
        return ", ".join(words if self.calendar == GREGORIAN else [*words, _CALENDAR + self.calendar])

    @classmethod
    def parse(cls, text: str) -> "Recipe":
        """The inverse of `str`."""
        text, _, calendar = text.partition(f", {_CALENDAR}")
        period, *words = text.split(", ")
        deseasonalize, detrend, difference, normalize = (switch in words for switch in SWITCHES)
        scaling: Normalize = "seasonal" if _SEASONAL in words else normalize
        return cls(period, deseasonalize, detrend, difference, scaling, calendar or GREGORIAN)
