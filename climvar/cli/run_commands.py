"""The commands that take a pipeline: demo, run and fetch."""

import os
import sys
from itertools import groupby
from typing import TYPE_CHECKING, Annotated

import typer

from climvar.cli.flags import Jobs, Out, Scheduler
from climvar.cli.terminal import FAILED, command, show_warnings, to_stderr
from climvar.core.errors import listing
from climvar.core.system.files import shipped
from climvar.pipeline.names import default_folder, find_pipeline

if TYPE_CHECKING:
    from climvar.pipeline.record import Run

PipelineName = Annotated[
    str,
    typer.Argument(
        metavar="PIPELINE", help="A YAML file, or a shipped one: demo, north_america, reanalysis."
    ),
]


def demo(out: Out = None, jobs: Jobs = 1) -> None:
    """Find El Niño's winter rain and more in the bundled data, offline, and write a report."""
    run(str(shipped("pipelines") / "demo.yaml"), out, jobs)


def run(pipeline: PipelineName, out: Out = None, jobs: Jobs = 1, scheduler: Scheduler = None) -> None:
    """Run a pipeline file, doing only what changed since the last run."""
    from climvar.pipeline.run.workers import choose_workers

    with command() as notes, choose_workers(jobs, scheduler) as workers:
        file = find_pipeline(pipeline)
        out = out or default_folder(file.stem)
        if not os.path.exists(out):  # noqa: PTH110 (pathlib raises on a name that is too long)
            workers.warm_up()  # a new folder has nothing to reuse
        from climvar.pipeline.config.yaml_file import read_pipeline
        from climvar.pipeline.run.runner import run_pipeline

        record = run_pipeline(read_pipeline(file), out, workers, notes)
        notes.clear()  # they are in the record, and are shown below with those of the parts
    _print_findings(record)
    sys.stdout.flush()  # so that a log of both streams has the warnings after the findings
    show_warnings(record.notes)
    if record.report:
        print(f"Report: {out / record.report.path}")
    for cause, labels in record.failures.items():
        to_stderr(f"Failed: {listing(labels, 3)}: {cause}")
    if record.failures:
        raise typer.Exit(FAILED)


def _print_findings(record: "Run") -> None:
    from climvar.cli.printout import print_part, print_region

    for region, parts in groupby(record.parts, lambda part: part.region):
        title = record.region_text(region, "title")
        print_region(title, record.region_text(region, "description"))
        for part in parts:
            if part.current and part.fit and part.zone is None:
                print_part(part, part.model if title else part.label)
        if title:
            print()
    if all(part.status == "reused" for part in record.parts):
        print("Nothing changed, so every result was reused.")


def fetch(pipeline: PipelineName) -> None:
    """Download what a pipeline needs, for a machine that will be offline later."""
    with command():
        from climvar.pipeline.config.yaml_file import read_pipeline
        from climvar.pipeline.run.inputs import gather_inputs

        inputs = gather_inputs(read_pipeline(find_pipeline(pipeline)))
        for file in dict.fromkeys(file for own in inputs.values() for files in own.files for file in files):
            print(file)
