from climvar.pipeline.record import FitSummary, Link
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


def test_a_link_is_worded_by_its_sign_its_lag_and_the_recipe():
    def sentence(link, **fields):
        before, between, after = wording.link_phrases(link, summary(**fields))
        return f"{before}a{between}b{after}"

    assert sentence(link(0, -0.2, 2)) == "Higher a is followed by lower b two quarters later."
    assert (
        sentence(link(0, -0.2), differenced=True)
        == "A rise in a is followed by a fall in b one quarter later."
    )
    assert sentence(link(0, 0)).startswith("a helps to predict b")
