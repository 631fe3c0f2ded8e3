"""The report, as text and in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

from climvar.pipeline.notes import grouped
from climvar.pipeline.record import FitSummary, Link
from climvar.pipeline.report import wording
from tests.pipeline.builders import OPEN_SEA, REGIONS, Project, grid

BOLD, FORMULA = "<b>x</b>", "=1+1"

# The report allows no scripts, so a page beside it looks into it, at two widths.
PROBE = """<!DOCTYPE html>
<iframe src="report.html" width="1280"></iframe><iframe src="report.html" width="360"></iframe><pre></pre>
<script>
onload = () => {
  const frames = [...document.querySelectorAll("iframe")];
  document.querySelector("pre").textContent = JSON.stringify(frames.map(frame => {
    const page = frame.contentDocument;
    page.querySelectorAll("details").forEach(details => details.open = true);
    return {
      widths: [...page.images].map(image => image.naturalWidth),
      bold: page.querySelectorAll("b, script").length,
      text: page.querySelector("#findings").textContent,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      lost: [...page.querySelectorAll("a[href^='#']")].filter(a => !page.querySelector(a.hash)).length,
    };
  }));
};
</script>"""


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    data = grid(names=("x", "y", "gas"))
    data["gas"] = data.gas.isel(lat=0, lon=0, drop=True).broadcast_like(data.x)
    project = Project(tmp_path_factory.mktemp("report"), data)
    project.change(
        title="<script>alert(1)</script>",
        data=[{"path": "data.nc", "rename": {"x": BOLD, "y": FORMULA}}],
        regions={"<b>west</b>": REGIONS["west"], "sea": OPEN_SEA},
        figures={"pairs": [[BOLD, FORMULA]]},
    )
    project.run(expect=1)
    return project


@pytest.fixture
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        assert os.environ.get("CI") != "true", "CI must install chromium"
        pytest.skip("needs chromium or google-chrome on the PATH")
    return found


def test_in_a_browser_images_load_names_stay_text_and_nothing_overflows(reported, browser, tmp_path):
    shutil.copy(reported.out / "report.html", tmp_path)
    (tmp_path / "probe.html").write_text(PROBE)
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
    flags += ["disable-component-update", "disable-sync", "allow-file-access-from-files", "dump-dom"]
    flags += [f"user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")
    command = [browser, *(f"--{flag}" for flag in flags), (tmp_path / "probe.html").as_uri()]
    page = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=180).stdout
    wide, narrow = json.loads(html.unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1]))
    for seen in (wide, narrow):
        assert len(seen["widths"]) == len(list(reported.out.rglob("previews/*.png"))) >= 4
        assert min(seen["widths"]) > 300
        assert f"Higher {BOLD} is followed by higher {FORMULA} one month later." in seen["text"]
        assert (seen["bold"], seen["overflow"], seen["lost"]) == (0, 0, 0)


def test_the_report_opens_with_the_findings_and_needs_nothing_else(reported):
    page = reported.report
    assert re.findall('<section id="(.*?)"', page) == [
        "failures", "findings", "figures", "diagnostics", "data", "settings", "cite",
    ]  # fmt: skip
    assert "not proof of causation" in page
    assert "<strong>No spatial pattern:</strong> gas." in page
    assert all(source.startswith("data:") for source in re.findall('src="(.{10})', page))


def test_a_name_that_is_a_formula_stays_text_in_csv(reported):
    (file,) = reported.out.rglob("links.csv")
    assert set(pd.read_csv(file).source) == {BOLD, f"'{FORMULA}", "gas"}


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


def test_repeated_warnings_are_grouped_and_none_is_lost():
    notes = [(f"zone {n}", f"The fit is unstable: its spectral radius is 1.{n}.") for n in range(9)]
    notes += [
        ("zone 1", "Left out 2 locations with no tmp."),
        ("zone 1", "Left out 3 locations with no tmp."),
    ]
    groups = grouped(notes)
    assert [len(group.places) for group in groups] == [9, 1, 1]
    kept = {
        (place, text) for group in groups for text, places in group.places_by_text.items() for place in places
    }
    assert kept == set(notes)
