"""climvar study: the paper's simulation study."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from climvar.cli.flags import Jobs, Scheduler, option, split_list
from climvar.cli.terminal import columns, command

if TYPE_CHECKING:
    import pandas as pd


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

        names = choose_rows(split_list(settings), split_list(estimators))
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
