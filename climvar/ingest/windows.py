"""Which stored cells to read for a region, and how they become the cells of the result."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from climvar.ingest.axes import Layout
from climvar.ingest.places import Place
from climvar.ingest.regions import Region
from climvar.ingest.regrid import area_mean, grid_weights


@dataclass(frozen=True)
class Window:
    """`index` picks stored cells, `weights` regrid them onto `place`, and `inside` masks the result."""

    place: Place
    index: dict[Hashable, np.ndarray]
    weights: tuple[np.ndarray, np.ndarray] | None = None
    inside: np.ndarray | None = None

    @property
    def slices(self) -> dict[Hashable, slice]:
        """The block of the file that holds the cells: libraries read blocks much faster than lists."""
        return {dim: slice(at.min(), at.max() + 1) for dim, at in self.index.items()}

    def pick(self, block: np.ndarray) -> np.ndarray:
        """The wanted cells of a block whose last axes are the `slices`."""
        within = [at - at.min() for at in self.index.values()]
        if self.place.kind == "grid":
            return block.take(within[0], axis=-2).take(within[1], axis=-1)
        return block[..., *within] if within else block.reshape(*block.shape, *self.place.shape)

    def finish(self, values: np.ndarray) -> np.ndarray:
        """Picked values at the window's place."""
        if self.weights is not None:
            values = area_mean(values, *self.weights)
        return values if self.inside is None else np.where(self.inside, values, np.nan)


def find_window(layout: Layout, region: Region | None, resolution: float | None) -> Window | None:
    """None if nothing lies in the region. With a resolution, a grid's target cells are read whole."""
    place, index = layout.place, layout.index
    if not place.located:
        return Window(place, index)
    weights = None
    if resolution is not None:
        place, *weights = grid_weights(place, resolution)
    inside = np.ones(place.shape, bool) if region is None else region.contains(*place.positions())
    if not inside.any():
        return None
    if place.kind == "points":
        kept = np.flatnonzero(inside)
        return Window(place.take(kept), {dim: at[kept] for dim, at in index.items()})
    rows, columns = inside.any(axis=1), inside.any(axis=0)
    place, inside = Place("grid", place.lat[rows], place.lon[columns]), inside[rows][:, columns]
    overlaps = None
    if weights is not None:
        by_row, by_column = weights[0][rows], weights[1][columns]
        rows, columns = by_row.any(axis=0), by_column.any(axis=0)
        overlaps = by_row[:, rows], by_column[:, columns]
    index = {dim: at[kept] for (dim, at), kept in zip(index.items(), (rows, columns), strict=True)}
    return Window(place, index, overlaps, None if inside.all() else inside)
