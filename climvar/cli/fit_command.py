"""climvar fit: one fit from the user's own files."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from climvar.cli.flags import (
    Area,
    Files,
    MinCoverage,
    Missing,
    Resolution,
    Select,
    Sites,
    TimeStep,
    Variables,
    Years,
    option,
    with_fit_flags,
)
from climvar.cli.terminal import columns, command
from climvar.core.defaults import Period
from climvar.core.errors import InputError

if TYPE_CHECKING:
    from climvar.model.result import Fit
    from climvar.pipeline.record import Link

Words = list[str] | None


@with_fit_flags
def fit(
    context: typer.Context,
    files: Files,
    out: Annotated[Path, option(help="Where to save the fit.", metavar="FIT.nc")],
    variables: Variables = None,
    region: Area = None,
    years: Years = None,
    resolution: Resolution = None,
    select: Select = None,
    sites: Sites = None,
    missing: Missing = None,
    min_coverage: MinCoverage = None,
    step: TimeStep = "month",
    count: Annotated[
        int | None, option(help="How many locations to draw.  [default: all]", metavar="N")
    ] = None,
    zones: Annotated[Words, option(help="Draw evenly from these Köppen zones.", metavar="Dfb,BSk")] = None,
    seed: Annotated[int, option(help="The seed of the draw.", metavar="N")] = 0,
    zone_map: Annotated[
        Words,
        option(help="Zones from polygons, or from two variables of the data.", metavar="FILE|TEMP,PRECIP"),
    ] = None,
    anomalies: Annotated[
        bool,
        option(
            "--anomalies",
            help="The recipe for finding links: the data's own step, detrended, not differenced.",
        ),
    ] = False,
    period: Annotated[
        str | None,
        option(help="The time step of the fit.  [default: quarter]", metavar="|".join(get_args(Period))),
    ] = None,
    deseasonalize: Annotated[bool | None, option(help="Subtract the seasonal cycle.  [default: yes]")] = None,
    detrend: Annotated[
        bool | None, option(help="Subtract a linear trend.  [default: only with --anomalies]")
    ] = None,
    difference: Annotated[bool | None, option(help="Take first differences.  [default: yes]")] = None,
    normalize: Annotated[bool, option(help="Scale each series to unit variance.")] = True,
    seasonal_spread: Annotated[
        bool, option("--seasonal-spread", help="Scale by the standard deviation of each time of year.")
    ] = False,
    cutoff: Annotated[
        float | None,
        option(
            help="Join locations within this share of the largest distance.  [default: 0.2]", metavar="SHARE"
        ),
    ] = None,
    radius_km: Annotated[
        float | None, option(help="Or join those within this distance.", metavar="KM")
    ] = None,
    neighbors: Annotated[int | None, option(help="Or join each to its N nearest.", metavar="N")] = None,
    mask: Annotated[
        str | None, option(help="Or join them as a table of 0 and 1 says.", metavar="FILE")
    ] = None,
    weights: Annotated[
        str, option(help="What the penalty grows with.", metavar="distance|jaccard")
    ] = "distance",
    **settings: Any,
) -> None:
    """Fit one model to your own files, save it and print its links.

    Lists are comma-separated, or given by repeating the flag.
    """
    with command():
        fitted = _fit_and_save(context.params, out)
    _print_links(fitted)
    print(f"\nSaved {out}. Draw it with: climvar plot {out}")


def _fit_and_save(flags: dict[str, Any], out: Path) -> "Fit":
    from climvar.cli.flag_pipeline import NAME, as_pipeline, open_files
    from climvar.pipeline.folder import write_error
    from climvar.pipeline.run.region_data import draw_sample, prepare_for
    from climvar.pipeline.run.tasks import make_fit

    pipeline = as_pipeline(flags)
    analysis = pipeline.analyses[NAME]
    _check_target(out)
    sample = draw_sample(open_files(pipeline), pipeline)
    prepared = prepare_for(analysis, sample.data)
    fitted = make_fit(prepared, sample.graph, analysis.fit.settings)
    try:
        fitted.save(out)
    except OSError as error:
        raise write_error(out, error) from error
    return fitted


def _check_target(out: Path) -> None:
    """Check before fitting that `out` can be written. Only an earlier fit may be replaced."""
    from climvar.model.result import load
    from climvar.pipeline.notes import collect_warnings

    if os.path.isdir(out):  # noqa: PTH112 (pathlib raises on a name that is too long)
        raise InputError(f"{out} is a folder. Give --out the name of a file, such as {out / 'fit.nc'}.")
    if os.path.lexists(out):
        try:
            with collect_warnings([]):
                load(out)
        except InputError:
            raise InputError(
                f"{out} exists and is not a climvar fit, so it will not be replaced. Use another --out."
            ) from None
    folder = next(parent for parent in out.absolute().parents if os.path.lexists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(
            f"Cannot write to {out}: {folder} is not a folder that you may write to. Use another --out."
        )


def _print_links(fitted: "Fit") -> None:
    from climvar.pipeline.report import wording
    from climvar.pipeline.run.tasks import summarize_fit

    def table(links: list["Link"]) -> str:
        rows = [
            (
                link.source,
                link.target,
                link.lag,
                f"{link.effect:+.3f}",
                wording.probability(link.p_value),
                wording.probability(link.q_value),
            )
            for link in links
        ]
        return columns(
            [("source", "target", "lag", "effect", "p_value", "q_value"), *rows], right=range(2, 6)
        )

    summary = summarize_fit(fitted)
    print(f"VAR({summary.lags}) of {wording.recipe(summary)}.\n\n{wording.headline(summary)}")
    if summary.supported:
        print(f"{table(summary.supported)}\nThese show predictive dependence, not causation.")
    if summary.only_selected:
        print(f"\n{wording.only_selected(summary)}\n{table(summary.only_selected)}")
    for lag, own in fitted.links().query("source == target and gamma != 0").groupby("lag"):
        effects = ", ".join(f"{link.source} {link.effect:+.2f}" for link in own.itertuples())
        print(f"\nThe effect of each variable's own past, at lag {lag}: {effects}.")
    failed_checks = [f"- {row.finding} {row.advice}" for row in summary.diagnostics if not row.ok]
    if failed_checks:
        print("\nTo check:", *failed_checks, sep="\n")
