"""The recipe: which operations `prepare` applies."""

from dataclasses import dataclass

import numpy as np

from climvar.core.errors import InputError, unknown
from climvar.core.time_axis import PERIODS, TimeStep

SWITCHES = ("deseasonalize", "detrend", "difference", "normalize")


@dataclass(frozen=True)
class Recipe:
    """The arguments of `prepare`. Its text form is stored with each prepared variable.

    Attributes
    ----------
    period : {"month", "quarter", "season"}
        The time step that months are aggregated to.
    deseasonalize, detrend, difference, normalize : bool
        Whether each operation is applied. They are applied in this order.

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
    normalize: bool

    def __post_init__(self) -> None:
        if self.period not in tuple(PERIODS):
            raise unknown("period", self.period, PERIODS)
        for switch in SWITCHES:
            if not isinstance(getattr(self, switch), bool | np.bool_):
                raise InputError(f"{switch}={getattr(self, switch)!r} cannot be used. Give True or False.")

    @property
    def step(self) -> TimeStep:
        """The time step of the prepared data."""
        return PERIODS[self.period]

    def __str__(self) -> str:
        return ", ".join([self.period, *(switch for switch in SWITCHES if getattr(self, switch))])

    @classmethod
    def parse(cls, text: str) -> "Recipe":
        """The inverse of `str`."""
        period, *switched_on = text.split(", ")
        return cls(period, *(switch in switched_on for switch in SWITCHES))
