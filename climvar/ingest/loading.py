"""Reading one variable in blocks of bounded size: cut, decoded, averaged to months and regridded."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climvar.core.errors import warn
from climvar.ingest.fills import Codes, Decoder
from climvar.ingest.formats import damaged
from climvar.ingest.months import Averager
from climvar.ingest.rows import Rows, Sheet, merge_rows
from climvar.ingest.steps import WHOLE, step_keys
from climvar.ingest.windows import Window

_BLOCK_VALUES = 2**21
_LARGEST_READ = 2**26
_MOST_WITHOUT_STATIONS = 0.2


@dataclass(frozen=True)
class Plan:
    """How to read a variable: its file's steps, the rows of them that are wanted, and where."""

    label: str
    time: Hashable
    steps: np.ndarray
    rows: np.ndarray
    window: Window
    member: Hashable | None
    missing: Codes


def _split(steps: np.ndarray, size: int) -> list[slice]:
    """Runs of about `size` sorted steps that never part a day."""
    days = steps["month"] * 32 + steps["start"].astype(int)
    starts = np.unique(np.searchsorted(days, days[:: max(size, 1)]))
    return [slice(begin, end) for begin, end in zip(starts, [*starts[1:], len(steps)], strict=True)]


def _blocks(variable: xr.Variable, plan: Plan, chunk_steps: int) -> Iterator[Rows]:
    """Stored values as (step, member, expver, *cells), in the order of time."""
    rows = plan.rows[np.argsort(step_keys(plan.steps[plan.rows]), kind="stable")]
    kept = (plan.time, plan.member, "expver", *plan.window.index)
    cut = variable.isel(plan.window.slices).isel({dim: 0 for dim in variable.dims if dim not in kept})
    per_step = cut.size // cut.sizes[plan.time]
    # A compressed chunk is unpacked whole at every read, so read as many steps as it holds.
    block_steps = _BLOCK_VALUES // per_step
    for read in _split(plan.steps[rows], max(block_steps, min(chunk_steps, _LARGEST_READ // per_step))):
        wanted = rows[read]
        stored_order, back = np.unique(wanted, return_inverse=True)
        unbroken = np.ptp(wanted) < len(wanted)
        try:
            block = cut.isel(
                {plan.time: slice(wanted.min(), wanted.max() + 1) if unbroken else stored_order}
            ).load()
        except (OSError, RuntimeError, ValueError, EOFError) as error:
            raise damaged(plan.label, error) from error
        values = block.set_dims(kept).values
        for part in _split(plan.steps[wanted], block_steps):
            yield plan.steps[wanted[part]], plan.window.pick(values[back[part]])


def load(stored: xr.Dataset, name: str, plan: Plan, averager: Averager) -> Rows:
    """A variable's months, and the steps of those months that the file covers only in part."""
    variable = stored.variables[name]
    decoder = Decoder(variable.attrs, variable.dtype, plan.missing)
    versions = np.argsort(stored["expver"].values) if "expver" in variable.dims else [0]
    has_counts = name != "stn" and "stn" in stored.variables and stored.variables["stn"].dims == variable.dims
    chunk_steps = variable.encoding.get("preferred_chunks", {}).get(plan.time, 1)
    counts = _blocks(stored.variables["stn"], plan, chunk_steps) if has_counts else None
    known = unobserved = 0
    running = False
    done: list[Rows] = []
    waiting: list[Rows] = []
    for steps, block in _blocks(variable, plan, chunk_steps):
        values = _prefer_final(decoder(block), versions)
        if counts is not None:
            known += int((~np.isnan(values)).sum())
            unobserved += int(((next(counts)[1][:, :, 0] == 0) & ~np.isnan(values)).sum())
        if averager.is_accumulation:
            running = running or _is_running_total(steps, values)
            # Pentads and dekads differ in length, so their totals become daily rates.
            days = np.where((steps["length"] > 1) & (steps["length"] < WHOLE), steps["length"], 1)
            values /= days.reshape(-1, *[1] * (values.ndim - 1))
        sheets = [Sheet(plan.label, *rows) for rows in (*waiting, (steps, values))]
        steps, values = averager(merge_rows(name, sheets, values.shape[1:]), final=False)
        open_month = (steps["month"] == steps["month"][-1]) & (steps["length"] != WHOLE)
        waiting = [(steps[open_month], values[open_month])] if open_month.any() else []
        done.append((steps[~open_month], plan.window.finish(values[~open_month])))
    done += [(steps, plan.window.finish(values)) for steps, values in waiting]
    decoder.report(f"{name!r} in {plan.label}")
    if running:
        warn(
            f"{name!r} in {plan.label} only rises during each day, like the running totals of ERA5-Land and "
            "WRF. Their mean is not a rate: use the monthly product, or difference the steps first."
        )
    if unobserved > _MOST_WITHOUT_STATIONS * known:
        warn(
            f"{unobserved / known:.0%} of the values of {name!r} in {plan.label} had no station in range. "
            "CRU fills those with its 1961-1990 climatology, so they do not vary from year to year. "
            "Prefer later years or a better observed region."
        )
    return np.concatenate([steps for steps, _ in done]), np.concatenate([values for _, values in done])


def _prefer_final(values: np.ndarray, versions: np.ndarray | list[int]) -> np.ndarray:
    """ERA5's final values (expver 1), with their gaps taken from the preliminary ones (5)."""
    merged = values[:, :, versions[0]]
    for version in versions[1:]:
        merged = np.where(np.isnan(merged), values[:, :, version], merged)
    return merged


def _is_running_total(steps: np.ndarray, values: np.ndarray) -> bool:
    """Whether amounts never fall, except in the first step after midnight."""
    if len(steps) < 24 or steps["length"].max() >= 1:
        return False
    changes = np.diff(values, axis=0)[steps["start"][:-1] % 1 > 1e-6]
    noise = 1e-4 * np.nanmax(np.abs(values), initial=0)
    return bool((changes > noise).sum() >= 20 and not (changes < -noise).any())
