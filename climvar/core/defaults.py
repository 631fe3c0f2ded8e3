"""Defaults and choices that functions share with pipeline keys and flags. Nothing heavy may be imported here."""

from typing import Literal

# The time steps that `prepare` can aggregate to: the keys of `time_axis.PERIODS`, which needs NumPy.
Period = Literal["month", "quarter", "season"]

# A variable is kept if it has at least this share of the months of the fullest one. A much shorter one would
# be mostly gaps, or would cut the period that all variables share.
MIN_COVERAGE = 0.5
