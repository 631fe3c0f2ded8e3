"""The commands for long runs: demo, run, fetch and study."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from climvar.cli.flags import Jobs, Scheduler, listed, option
from climvar.cli.terminal import FAILED, columns, command, say, show_warnings
from climvar.core.errors import listing
from climvar.core.files import shipped
from climvar.pipeline.names import default_folder, find_pipeline

if TYPE_CHECKING:
    import pandas as pd

    from climvar.pipeline.record import Run

PipelineName = Annotated[
    str,
    typer.Argument(
        metavar="PIPELINE", help="A YAML file, or a shipped one: demo, north_america, reanalysis."
    ),
]
Out = Annotated[Path | None, option(help="The output folder.  [default: climvar-<name>]", metavar="DIR")]


def demo(out: Out = None, jobs: Jobs = 1) -> None:
    """Analyse the bundled satellite data, offline, and write a report."""
    run(str(shipped("pipelines") / "demo.yaml"), out, jobs)


def run(pipeline: PipelineName, out: Out = None, jobs: Jobs = 1, scheduler: Scheduler = None) -> None:
    """Run a pipeline file, doing only what changed since the last run."""
    from climvar.pipeline.run.workers import choose_workers

    with command() as notes, choose_workers(jobs, scheduler) as workers:
        file = find_pipeline(pipeline)
        out = out or default_folder(file.stem)
        if not os.path.exists(out):  # noqa: PTH110 (pathlib raises on a name that is too long)
            workers.warm_up()
        from climvar.pipeline.config.yaml_file import read_pipeline
        from climvar.pipeline.run.runner import run_pipeline

        record = run_pipeline(read_pipeline(file), out, workers, notes)
        notes.clear()
    show_warnings(record.notes)
    _print_findings(record, out)
    for cause, labels in record.failures.items():
        say(f"Failed: {listing(labels, 3)}: {cause}")
    if record.failures:
        raise typer.Exit(FAILED)


def _print_findings(record: "Run", out: Path) -> None:
    from climvar.pipeline.report import wording

    for part in record.parts:
        if part.current and part.fit and part.zone is None:
            lags = part.fit.lags
            print(f"{part.label}: {wording.headline(part.fit)} {wording.only_selected(part.fit)}".rstrip())
            if part.fit.supported:
                print(f"  {listing((wording.arrow(link, lags) for link in part.fit.supported), 6)}")
            if part.changes and part.changes.any:
                for verb, links in (("gained", part.changes.gained), ("lost", part.changes.lost)):
                    print(f"  {verb}: {listing((wording.arrow(link, lags) for link in links), 6) or 'none'}")
    if all(part.status == "reused" for part in record.parts):
        print("Nothing changed, so every result was reused.")
    if record.report:
        print(f"Report: {out / record.report.path}")


def fetch(pipeline: PipelineName) -> None:
    """Download what a pipeline needs, for a machine that will be offline later."""
    with command():
        from climvar.pipeline.config.yaml_file import read_pipeline
        from climvar.pipeline.run.inputs import gather_inputs

        inputs = gather_inputs(read_pipeline(find_pipeline(pipeline)))
        for file in dict.fromkeys(file for files in inputs.files for file in files):
            print(file)


def study(
    settings: Annotated[
        list[str] | None,
        option("--settings", help="Only these settings.  [default: all 12]", metavar="A.1,B.2"),
    ] = None,
    estimators: Annotated[
        list[str] | None,
        option(
            "--estimators", help="Of default, unpooled, lasso, jaccard, var2.  [default: all]", metavar="A,B"
        ),
    ] = None,
    replications: Annotated[int, typer.Option(min=1, metavar="N", help="Simulations for each row.")] = 50,
    out: Annotated[Path, option(help="Where finished replications are kept.", metavar="DIR")] = Path(
        "climvar-study"
    ),
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Rerun the paper's simulation study, and print our scores beside its own. Resumable."""
    with command():
        from climvar.pipeline.run.replications import choose_rows, run_study
        from climvar.pipeline.run.workers import choose_workers
        from climvar.simulation.paper_study import CAVEAT

        names = choose_rows(listed(settings), listed(estimators))
        with choose_workers(jobs, scheduler) as workers:
            table = run_study(names, replications, out, workers)
    _print_comparison(table)
    print(f"\n{CAVEAT}")


def _print_comparison(table: "pd.DataFrame") -> None:
    scores = [name for name in table.columns if f"paper_{name}" in table.columns]
    rows = [["setting", "estimator", "n", *scores]]
    for line in table.to_dict("records"):
        pairs = ((line[name], line[f"paper_{name}"]) for name in scores)
        cells = [f"{ours:.3f}" + ("" if math.isnan(theirs) else f" ({theirs:.3f})") for ours, theirs in pairs]
        rows.append([line["setting"], line["estimator"], line["replications"], *cells])
    print(f"Our means over n replications, with the paper's in brackets.\n\n{columns(rows, right=[2])}")
