"""The table of source blocks: which variable, at which lag, each block of a regression's sources holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

# How a source enters the model. A "field" has a series at each location, and a coefficient on each edge of the graph.
# A "uniform" driver is one series, and has one coefficient at each location.
BlockKind = Literal["field", "uniform"]


@dataclass(frozen=True, eq=False)
class SourceBlocks:
    """One row for each of the q source blocks.

    Attributes
    ----------
    variable : (q,) int
        The source's position among the variables. `values[blocks.variable]` turns an array by variable into one by
        block.
    lag : (q,) int
        In time steps, from 1.
    kind : (q,) BlockKind

    Examples
    --------
    >>> blocks = SourceBlocks.of(["field", "field"], lags=2)
    >>> blocks.variable, blocks.lag
    (array([0, 1, 0, 1]), array([1, 1, 2, 2]))
    """

    variable: np.ndarray
    lag: np.ndarray
    kind: np.ndarray

    @classmethod
    def of(cls, kinds: Sequence[BlockKind], lags: int) -> "SourceBlocks":
        """Every variable, given by its kind, at every lag from 1 to `lags`."""
        lag, variable = np.indices((lags, len(kinds))).reshape(2, -1)
        return cls(variable, lag + 1, np.array(kinds)[variable])

    def __len__(self) -> int:
        return len(self.variable)

    def position(self, variable: int, lag: int) -> int:
        """The block that holds a variable at a lag."""
        return np.flatnonzero((self.variable == variable) & (self.lag == lag)).item()

    def own_lags(self, targets: np.ndarray) -> np.ndarray:
        """(m, q): the blocks that hold each target's own past. `targets` (m,) are positions among the variables."""
        return targets[:, None] == self.variable

    def by_lag(self, values: np.ndarray) -> np.ndarray:
        """(q, ...) as (lag, variable, ...), with 0 where there is no block."""
        table = np.zeros((self.lag.max(), self.variable.max() + 1, *values.shape[1:]), values.dtype)
        table[self.lag - 1, self.variable] = values
        return table

    def by_link(self, values: np.ndarray) -> np.ndarray:
        """(target, q, ...) as (lag, target, source, ...), with 0 where there is no block."""
        shape = (self.lag.max(), len(values), self.variable.max() + 1, *values.shape[2:])
        table = np.zeros(shape, values.dtype)
        table[self.lag - 1, :, self.variable] = values.swapaxes(0, 1)
        return table
