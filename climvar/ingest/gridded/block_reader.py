"""One variable read in blocks of bounded size, each cut, decoded, averaged in time and regridded."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climvar.core.errors import warn
from climvar.core.time_axis import TimeStep
from climvar.ingest.align.regions import Region
from climvar.ingest.align.regrid import area_mean, grid_weights
from climvar.ingest.align.time_means import Averager, FileRows, Rows, merge_rows, stack_rows
from climvar.ingest.formats import damaged_error
from climvar.ingest.gridded.axes import SpatialLayout
from climvar.ingest.gridded.fill_values import Decoder, FillCodes
from climvar.ingest.places import Place
from climvar.ingest.time_intervals import WHOLE_STEP, day_keys, interval_keys

_BLOCK_VALUES = 2**21  # values decoded at once
_LARGEST_READ = 2**26  # values read at once
_MOST_WITHOUT_STATIONS = 0.2  # the share of CRU values with no station in range that brings a warning


@dataclass(frozen=True)
class Window:
    """The cells to read for a region.

    `index` picks stored cells, `weights` regrid them onto `place`, and `inside` masks the result.
    """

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
        """Picked values, regridded and masked."""
        if self.weights is not None:
            values = area_mean(values, *self.weights)
        return values if self.inside is None else np.where(self.inside, values, np.nan)


def find_window(layout: SpatialLayout, region: Region | None, resolution: float | None) -> Window | None:
    """The window for a region, or None if it holds no cell. With a resolution, target cells are read whole."""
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


@dataclass(frozen=True)
class ReadPlan:
    """How to read a variable.

    `time` and `member` are dimensions of the file. `rows` picks the wanted ones of its `intervals`, and
    `window` the wanted cells.
    """

    label: str
    time: Hashable
    step: TimeStep
    intervals: np.ndarray
    rows: np.ndarray
    window: Window
    member: Hashable | None
    missing: FillCodes


def _split(intervals: np.ndarray, size: int) -> list[slice]:
    """Runs of about `size` sorted intervals that keep each day together."""
    days = day_keys(intervals)
    starts = np.unique(np.searchsorted(days, days[:: max(size, 1)]))
    return [slice(begin, end) for begin, end in zip(starts, [*starts[1:], len(intervals)], strict=True)]


def _blocks(variable: xr.Variable, plan: ReadPlan, chunk_rows: int) -> Iterator[Rows]:
    """Stored values as (interval, member, expver, *cells), in the order of time."""
    rows = plan.rows[np.argsort(interval_keys(plan.intervals[plan.rows]), kind="stable")]
    kept = (plan.time, plan.member, "expver", *plan.window.index)
    cut = variable.isel(plan.window.slices).isel({dim: 0 for dim in variable.dims if dim not in kept})
    row_size = cut.size // cut.sizes[plan.time]
    # A compressed chunk is unpacked whole at every read, so read as many rows as it holds.
    block_rows = _BLOCK_VALUES // row_size
    for read in _split(plan.intervals[rows], max(block_rows, min(chunk_rows, _LARGEST_READ // row_size))):
        wanted = rows[read]
        stored_order, back = np.unique(wanted, return_inverse=True)
        contiguous = np.ptp(wanted) < len(wanted)
        try:
            block = cut.isel(
                {plan.time: slice(wanted.min(), wanted.max() + 1) if contiguous else stored_order}
            ).load()
        except (OSError, RuntimeError, ValueError, EOFError) as error:
            raise damaged_error(plan.label, error) from error
        values = block.set_dims(kept).values
        for part in _split(plan.intervals[wanted], block_rows):
            yield Rows(plan.intervals[wanted[part]], plan.window.pick(values[back[part]]))


def read_variable(
    stored: xr.Dataset, name: str, plan: ReadPlan, averager: Averager, *, traced: bool
) -> tuple[Rows, np.ndarray]:
    """A variable averaged to whole steps. Steps that the file covers only in part keep their intervals.

    If `traced`, also the mean over the cells of each stored interval, in the order of time.
    """
    variable = stored.variables[name]
    decoder = Decoder(variable.attrs, variable.dtype, plan.missing)
    versions = np.argsort(stored["expver"].values) if "expver" in variable.dims else [0]
    has_counts = name != "stn" and "stn" in stored.variables and stored.variables["stn"].dims == variable.dims
    chunk_rows = variable.encoding.get("preferred_chunks", {}).get(plan.time, 1)
    counts = _blocks(stored.variables["stn"], plan, chunk_rows) if has_counts else None
    known = unobserved = 0
    means: list[float] = []
    done: list[Rows] = []
    waiting: list[Rows] = []
    for intervals, block in _blocks(variable, plan, chunk_rows):
        values = _prefer_final(decoder(block), versions)
        if counts is not None:
            known += int((~np.isnan(values)).sum())
            unobserved += int(((next(counts).values[:, :, 0] == 0) & ~np.isnan(values)).sum())
        if traced:
            means += _row_means(values).tolist()
        if averager.is_accumulation:
            # Pentads and dekads differ in length, so their totals become daily rates.
            days = np.where(
                (intervals["length"] > 1) & (intervals["length"] < WHOLE_STEP), intervals["length"], 1
            )
            values /= days.reshape(-1, *[1] * (values.ndim - 1))
        sources = [FileRows(plan.label, *rows) for rows in (*waiting, (intervals, values))]
        intervals, values = averager(merge_rows(name, sources, values.shape[1:], plan.step), final=False)
        unfinished = (intervals["step"] == intervals["step"][-1]) & (intervals["length"] != WHOLE_STEP)
        waiting = [Rows(intervals[unfinished], values[unfinished])] if unfinished.any() else []
        done.append(Rows(intervals[~unfinished], plan.window.finish(values[~unfinished])))
    done += [Rows(intervals, plan.window.finish(values)) for intervals, values in waiting]
    decoder.report(f"{name!r} in {plan.label}")
    if unobserved > _MOST_WITHOUT_STATIONS * known:
        warn(
            f"{unobserved / known:.0%} of the values of {name!r} in {plan.label} had no station in range. "
            "CRU fills those with its 1961-1990 climatology, so they do not vary from year to year. "
            "Prefer later years or a better observed region."
        )
    return stack_rows(done), np.array(means)


def _prefer_final(values: np.ndarray, versions: np.ndarray | list[int]) -> np.ndarray:
    """ERA5's final values (expver 1), with their gaps taken from the preliminary ones (5)."""
    merged = values[:, :, versions[0]]
    for version in versions[1:]:
        merged = np.where(np.isnan(merged), values[:, :, version], merged)
    return merged


def _row_means(values: np.ndarray) -> np.ndarray:
    flat = values.reshape(len(values), -1)
    known = ~np.isnan(flat)
    with np.errstate(invalid="ignore"):
        return flat.sum(axis=1, where=known, dtype=float) / known.sum(axis=1)
