"""One region's work in a run: sample it, fit each model for all locations and each zone, and draw."""

import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from climvar.core.errors import InputError, unknown
from climvar.core.system.progress import Advance
from climvar.pipeline.config.analysis import Analysis
from climvar.pipeline.config.schema import Region
from climvar.pipeline.hashing import work_key
from climvar.pipeline.names import folder_names
from climvar.pipeline.notes import collect_warnings
from climvar.pipeline.record import FORMAT_VERSION, SAMPLE_FIGURES, Part, SampleSummary
from climvar.pipeline.run import tasks
from climvar.pipeline.run.inputs import Inputs
from climvar.pipeline.run.parts import Parts
from climvar.pipeline.run.workers import Value, Workers, gather_all

if TYPE_CHECKING:
    from climvar.pipeline.run.region_data import Sample

_ALL_FOLDER, _FIGURES_FOLDER = "all", "figures"
_REPLICATES_PER_TASK = 25


@dataclass(frozen=True)
class _Model:
    """An analysis at one lag order: its fits, that of all locations first, and their figures."""

    analysis: Analysis
    fits: list[Part]
    figures: Part


@dataclass(frozen=True)
class RunContext:
    """What a region works with. `advance` moves the progress bar, on which a region counts 1."""

    inputs: Inputs
    parts: Parts
    workers: Workers
    advance: Advance


class RegionRun:
    """The work on one region. `part` is that of its sample, and a `region` of None is the whole domain."""

    def __init__(self, part: Part, region: Region | None, context: RunContext) -> None:
        self._part, self._region = part, region
        self._inputs, self._parts = context.inputs, context.parts
        self._workers, self._advance = context.workers, context.advance
        self._pipeline = context.inputs.pipeline
        self._sample: Sample | None = None
        self._prepared: dict[str | None, tuple[Sample, list[str]]] = {}
        self._progress_per_part = 0.0

    async def run(self) -> list[Part]:
        """Do what is not done yet, and give the region's parts in the pipeline's order."""
        models: list[_Model] = []
        with self._parts.attempt(self._part):
            summary = self._reuse_or_read_sample()
            pairs = self._edge_map_pairs(summary)
            models = list(self._plan(summary))
        if not models:
            self._parts.skip_rest_of(self._part.region)
            self._advance(1)
            return self._parts.of_region(self._part.region)
        self._progress_per_part = 1 / sum(len(model.fits) + 1 for model in models)
        first = next((model for model in models if not model.analysis.find_links), None)
        await gather_all(self._run_model(model, pairs, first=model is first) for model in models)
        order = [self._part.folder] + [
            part.folder for model in models for part in (*model.fits, model.figures)
        ]
        return sorted(self._parts.of_region(self._part.region), key=lambda part: order.index(part.folder))

    def _reuse_or_read_sample(self) -> SampleSummary:
        """The data is read only if it changed, or if some fit has to be made."""
        part = self._part
        self._parts.folder.check_folder(part.folder)
        part.key = work_key(part.folder, self._inputs.sample_key(self._region))
        reused = self._parts.reusable(part)
        if reused and reused.sample:
            fits = (fit for model in self._plan(reused.sample) for fit in model.fits)
            if all(map(self._parts.reusable, fits)):
                self._part = self._parts.add(reused)
                return reused.sample
        self._workers.warm_up()
        from climvar.pipeline.run.exports import csv_bytes
        from climvar.pipeline.run.region_data import sample_region, summarize_sample

        start = time.perf_counter()
        with collect_warnings(part.warnings):
            self._sample = sample_region(self._inputs, self._region)
        part.sample = summarize_sample(self._sample, self._pipeline.locations.zones)
        part.seconds = time.perf_counter() - start
        self._edge_map_pairs(part.sample)  # refuse an unknown name before anything is staged
        places = (
            self._sample.data["location"].to_dataframe(name="label")[["lat", "lon", "zone"]].reset_index()
        )
        self._parts.stage(part, {"locations.csv": csv_bytes(places)})
        return part.sample

    def _edge_map_pairs(self, summary: SampleSummary) -> list[tuple[str, str]] | None:
        """The edge maps asked for, less those of variables dropped for their gaps. An unknown name is an error."""
        pairs, names = self._pipeline.figures.pairs, [variable.name for variable in summary.variables]
        if pairs is None:
            return None
        present = {name.lower() for name in names}
        known = present | {name.lower() for name in self._inputs.variables_asked_for}
        for name in (name for pair in pairs for name in pair if name.lower() not in known):
            raise InputError(f"figures.pairs: {unknown('variable', name, names)}")
        return [pair for pair in pairs if all(name.lower() in present for name in pair)]

    def _plan(self, summary: SampleSummary) -> Iterator[_Model]:
        """The parts of each analysis and lag order, with their folders and the keys of the fits."""
        zones = summary.zones if self._pipeline.locations.zones else {}
        zone_folders = [(None, _ALL_FOLDER), *folder_names(zones, [_ALL_FOLDER, _FIGURES_FOLDER]).items()]
        for name, analysis_folder in folder_names(self._pipeline.analyses).items():
            analysis = self._pipeline.analyses[name]
            settings = analysis.model_dump(exclude={"lags": True, "fit": {"threads"}})
            for lags in analysis.lag_orders:
                base = f"{self._part.folder}/{analysis_folder}/{'auto' if lags == 'auto' else f'var{lags}'}"
                place: dict[str, Any] = {"region": self._part.region, "analysis": name, "lags": lags}
                fits = [
                    Part(
                        kind="fit",
                        folder=f"{base}/{folder}",
                        zone=zone,
                        key=work_key(FORMAT_VERSION, base, folder, zone, summary.digest, settings),
                        **place,
                    )
                    for zone, folder in zone_folders
                ]
                yield _Model(
                    analysis, fits, Part(kind="figures", folder=f"{base}/{_FIGURES_FOLDER}", **place)
                )

    async def _run_model(self, model: _Model, pairs: list[tuple[str, str]] | None, *, first: bool) -> None:
        fits = await gather_all(self._fit(part, model.analysis) for part in model.fits)
        if not model.analysis.find_links:
            # The pairs are those of all analyses, and in this one no link leads to a driver.
            drivers = {name.lower() for name in model.analysis.fit.drivers or ()}
            pairs = pairs and [pair for pair in pairs if pair[1].lower() not in drivers]
            await self._draw_model(model.figures, fits, pairs, first=first)
        self._advance(self._progress_per_part)

    async def _draw_model(
        self, part: Part, fits: list[Part | None], pairs: list[tuple[str, str]] | None, *, first: bool
    ) -> None:
        if fits[0] is None:
            self._parts.keep_previous(part, "skipped")
            return
        figures = self._pipeline.figures
        options = tasks.FigureOptions(
            pairs=pairs,
            parallel=figures.parallel,
            formats=sorted(set(figures.formats)),
            same_step=figures.same_step,
            leave_out=() if first else SAMPLE_FIGURES,
        )
        await self._draw(part, [fit for fit in fits if fit], options)

    async def _fit(self, part: Part, analysis: Analysis) -> Part | None:
        result = self._parts.reusable(part)
        if result:
            self._parts.add(result)
        else:
            with self._parts.attempt(part):
                self._parts.folder.check_folder(part.folder)
                output = await self._estimate(part, analysis)
                part.fit = output.fit
                result = self._parts.stage(part, output.files)
        self._advance(self._progress_per_part)
        return result

    async def _estimate(self, part: Part, analysis: Analysis) -> tasks.TaskOutput:
        sample = self._prepare(part, analysis)
        threads = self._workers.threads or analysis.fit.threads
        assert part.lags is not None, "a fit has a lag order"
        settings = replace(analysis.fit.settings, lags=part.lags, threads=threads)
        if analysis.find_links:
            return await self._perform(part, tasks.find_and_export, sample, settings)
        bootstrap = analysis.bootstrap
        if bootstrap is None:
            return await self._perform(part, tasks.fit_and_export, sample, settings)
        fit = await self._perform(part, tasks.make_fit, sample, settings)
        replicates = range(bootstrap.n)
        draws = await gather_all(
            self._perform(
                part, tasks.draw_bootstrap, fit, replicates[first:][:_REPLICATES_PER_TASK], bootstrap.seed
            )
            for first in replicates[::_REPLICATES_PER_TASK]
        )
        return await self._perform(part, tasks.attach_and_export, fit, draws, bootstrap.level)

    def _prepare(self, part: Part, analysis: Analysis) -> "Sample":
        """The prepared data of a fit. It is prepared once for each analysis, and zones take their part of it."""
        assert self._sample is not None, "the data is read whenever a fit cannot be reused"
        if part.analysis not in self._prepared:
            texts: list[str] = []
            with collect_warnings(texts):
                prepared = self._sample.prepared_for(analysis)
            self._prepared[part.analysis] = prepared, texts
        sample, texts = self._prepared[part.analysis]
        if part.zone is not None:
            return sample.in_zone(part.zone)
        part.warnings += texts
        return sample

    async def _draw(self, part: Part, fits: list[Part], options: tasks.FigureOptions) -> None:
        part.key = work_key(part.folder, [fit.key for fit in fits], asdict(options))
        if reused := self._parts.reusable(part):
            self._parts.add(reused)
            return
        with self._parts.attempt(part):
            saved = {fit.zone or tasks.ALL_LOCATIONS: self._parts.folder.read(fit.files[0]) for fit in fits}
            output = await self._perform(part, tasks.draw_saved, saved, options)
            part.figures = output.figures
            self._parts.stage(part, output.files)

    async def _perform(self, part: Part, function: Callable[..., Value], *arguments: Any) -> Value:
        """Run a task on a worker, and add its time and warnings to the part."""
        outcome = await self._workers.run(function, *arguments)
        part.seconds += outcome.seconds
        part.warnings += [text for text in outcome.warnings if text not in part.warnings]
        return outcome.value
