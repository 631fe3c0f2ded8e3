"""Standard output: what a fit or a run found."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

from climvar.cli.terminal import columns
from climvar.core.errors import listing
from climvar.pipeline.findings import FitSummary, Link
from climvar.pipeline.record import Part
from climvar.pipeline.report import wording
from climvar.pipeline.report.sentence import link_sentence

if TYPE_CHECKING:
    import pandas as pd

_WIDTH = 110
_MOST_IN_A_RUN, _MOST_PAIRS = 6, 3  # links and pairs of one fit; the report has the rest


def print_fit(fit: FitSummary) -> None:
    """Every link with evidence, as a table and in words, and then the same-step dependence."""
    what = f"VAR({fit.lags}) of" if fit.fitted else f"Links up to {wording.lag_time(fit.lags, fit)} later, in"
    print(f"{what} {wording.recipe(fit)}.\n\n{wording.headline(fit)} {wording.only_selected(fit)}".rstrip())
    if fit.supported:
        numbers = wording.caution_numbers(fit.supported)
        print(_table(fit, numbers))
        _print_cautions(numbers, "")
        if fit.fitted:
            print()
            _print_sentences(fit.supported, fit, numbers, "")
        print()
        _print_wrapped(f"These show predictive dependence, not causation. {wording.SIZES * fit.fitted}")
    if fit.same_step:
        rows = [
            (pair.a, pair.b, f"{pair.correlation:+.2f}", wording.probability(pair.q_value))
            for pair in fit.same_step
        ]
        print(f"\n{wording.same_step(fit)}, at {wording.level(fit)}.")
        print(columns([("a", "b", "correlation", "q_value"), *rows], right=(2, 3)))
        _print_wrapped(wording.CORRELATIONS)


def print_model(fit: FitSummary, links: "pd.DataFrame") -> None:
    """The variables' own memory, from the table of `Fit.links()`, and the checks that failed."""
    for lag in range(1, fit.lags + 1):
        own = links.query(f"source == target and gamma != 0 and lag == {lag}")
        if effects := ", ".join(f"{link.source} {link.effect:+.2f}" for link in own.itertuples()):
            print(f"\nThe effect of each variable's own past, {wording.lag_time(lag, fit)} later: {effects}.")
    if failed_checks := [f"- {row.finding} {row.advice}" for row in fit.diagnostics if not row.ok]:
        print("\nTo check:", *failed_checks, sep="\n")


def print_region(title: str | None, description: str | None) -> None:
    """What a pipeline says of a region, if anything, ahead of its fits."""
    if title:
        print(f"{title}\n{'-' * min(len(title), _WIDTH)}")
    _print_wrapped(description or "")


def print_part(part: Part, label: str) -> None:
    """One fit of a run, in short. With no link and no change, that is one line."""
    fit = part.fit
    assert fit is not None
    links, changes = fit.marked_first[:_MOST_IN_A_RUN], part.changes
    pairs = f"{wording.same_step(fit)}: {listing(map(wording.pair, fit.same_step), _MOST_PAIRS)}."
    print(
        f"{label}: {wording.headline(fit)}"
        + f" {wording.same_step(fit)}." * bool(fit.same_step and not links)
    )
    changed = {"gained": changes.gained, "lost": changes.lost} if changes and changes.any else {}
    numbers = wording.caution_numbers(
        [*links, *(link for some in changed.values() for link in some[:_MOST_IN_A_RUN])]
    )
    _print_sentences(links, fit, numbers, "  ")
    if rest := len(fit.supported) - len(links):
        print(f"  The report has {rest} more.")
    if links and fit.same_step:
        _print_wrapped(pairs, "  ", hanging="    ")
    for verb, some in changed.items():
        print(
            f"  {verb}: {listing((_marked(link, fit, numbers) for link in some), _MOST_IN_A_RUN) or 'none'}"
        )
    if changes and changed:
        _print_wrapped(wording.other_causes(changes), "  ")
    _print_cautions(numbers, "  ")


def _table(fit: FitSummary, numbers: dict[str, int]) -> str:
    rows = [["source", "target", f"lag ({fit.step}s)", "effect", "p_value", "q_value", ""]]
    rows += [
        [
            link.source,
            link.target,
            str(link.lag),
            "both signs" if link.changes_sign else f"{link.effect or 0:+.3f}",
            wording.probability(link.p_value),
            wording.probability(link.q_value),
            f"[caution {numbers[link.caution]}]" if link.caution else "",
        ]
        for link in fit.supported
    ]
    if not fit.fitted:
        return columns([row[:3] + row[4:] for row in rows], right=range(2, 5))
    return columns(rows, right=range(2, 6))


def _marked(link: Link, fit: FitSummary, numbers: dict[str, int]) -> str:
    return wording.arrow(link, fit) + (
        f" [caution {numbers[link.caution]}]" if link.caution in numbers else ""
    )


def _print_sentences(links: Iterable[Link], fit: FitSummary, numbers: dict[str, int], indent: str) -> None:
    for link in links:
        _print_wrapped(f"{_marked(link, fit, numbers)}: {link_sentence(link, fit)}", indent, hanging="    ")


def _print_cautions(numbers: dict[str, int], indent: str) -> None:
    for caution, number in numbers.items():
        _print_wrapped(f"Caution {number}: {caution}", indent, hanging="    ")


def _print_wrapped(text: str, indent: str = "", hanging: str = "") -> None:
    lines = textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + hanging,
        break_long_words=False,
        break_on_hyphens=False,
    )
    for line in lines:
        print(line)
