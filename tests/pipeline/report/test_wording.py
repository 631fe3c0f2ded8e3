import pytest

from climvar.pipeline.findings import FitSummary, Link
from climvar.pipeline.report import wording


def summary(*links, **fields):
    usual = {"step": "quarter", "differenced": False, "possible_links": 6, "tested_links": 6}
    return FitSummary.model_construct(links=list(links), **usual | fields)


def link(q_value, effect=0.2, lag=1):
    return Link(source="a", target="b", lag=lag, selected=effect != 0, effect=effect, q_value=q_value)


def test_links_with_evidence_are_told_apart_from_those_only_selected():
    mixed = summary(link(0.05), link(0.051), link(None))
    assert wording.headline(mixed).startswith("1 of 6 possible links has evidence")
    assert wording.only_selected(mixed).startswith("2 more links were only selected")
    assert wording.headline(summary(link(0.3))).startswith("No link has evidence")
    assert "could be tested" in wording.headline(summary(link(None), tested_links=0))
    assert "only one variable" in wording.headline(summary(possible_links=0))


def test_evidence_is_counted_at_the_fits_own_level():
    lenient = summary(link(0.05), link(0.15), link(0.25), significance=0.2)
    assert wording.headline(lenient) == "2 of 6 possible links have evidence at q ≤ 0.2."
    assert "about 20% may be chance" in wording.chance([lenient])


def test_a_lag_is_worded_as_time():
    assert wording.arrow(link(0, lag=3), summary(step="day", lags=3)) == "a → b (3 days)"


@pytest.mark.parametrize(
    ("months", "words"),
    [
        ([1, 12, 2], "December to February"),
        ([7, 3, 4], "March to April and July"),
        (list(range(1, 13)), ""),
        (None, ""),
    ],
)
def test_a_season_is_worded_by_its_runs_of_months(months, words):
    assert wording.season(summary(months=months)) == words
