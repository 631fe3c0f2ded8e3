"""A region's own data and settings, in place of the pipeline's."""

import pytest

from climvar import load
from tests.pipeline.builders import MONTHLY, QUICK, REGIONS, Project, blank_figures, climvar, grid, refusal

OWN = {
    "title": "Rivers <b>",
    "description": "Gauges & rain.",
    "data": [{"path": "other.nc"}],
    "locations": {"count": 6, "seed": 3},
    "graph": {"neighbors": 2},
    "analyses": {"own": {"prepare": MONTHLY, "fit": QUICK}},
}


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setattr("climvar.plot.gallery.figures", blank_figures)
    grid("rain", "flow", names=("rain", "flow"), months=120).to_netcdf(tmp_path / "other.nc")
    return Project(tmp_path, regions={"rivers": OWN, "west": REGIONS["west"]})


def test_a_region_s_sections_hold_for_it_alone(project):
    project.run()
    own, shared = (load(project.out / name / "var1/all/fit.nc") for name in ("rivers/own", "west/main"))
    assert (list(own.variables), dict(own.data.sizes)) == (["rain", "flow"], {"time": 120, "location": 6})
    assert (list(shared.variables), shared.data.sizes["time"]) == (["x", "y"], 144)
    assert own.graph.rule != shared.graph.rule
    assert not (project.out / "rivers/main").exists()
    assert project.record["seeds"] == {"locations.seed": 0, "regions.rivers.locations.seed": 3}
    assert {file["path"] for file in project.record["inputs"]} == {"data.nc", "other.nc"}


def test_its_title_and_description_are_shown_as_text(project):
    assert "Rivers <b>\n----------\nGauges & rain.\nown VAR(1): 1 of 2" in project.run().stdout
    assert "Rivers &lt;b&gt;</h3>" in project.report
    assert "Gauges &amp; rain." in project.report


def test_a_change_to_its_data_redoes_only_that_region(project):
    project.run()
    project.change(regions={"rivers": OWN | {"title": "New"}, "west": REGIONS["west"]})
    assert "Nothing changed" in project.run().stdout
    grid("rain", "flow", names=("rain", "flow"), seed=1).to_netcdf(project.folder / "other.nc")
    project.run()
    assert project.parts("done") == ["rivers", "rivers/own/var1/all", "rivers/own/var1/figures"]


def test_a_region_with_no_bounds_is_the_whole_domain(project):
    project.change(regions={})
    project.run()
    project.change(regions={"domain": {"title": "Everywhere"}})
    assert "Nothing changed" in project.run().stdout


def test_a_moving_window_ends_where_the_shared_data_does(project):
    project.change(years={"last": 8})
    project.run(warns="2005 to 2012 were asked for, but the data cover only 2005-01 to 2010-12")
    assert project.record["years"]["end"] == 2012


def test_fetch_lists_its_files(project):
    assert climvar("fetch", project.file).stdout.split() == [
        str(project.folder / name) for name in ("other.nc", "data.nc")
    ]


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ({}, "Give either all of west"),
        ({"title": "Half a box", "west": 1}, "Give either all of west"),
        ({"graph": {"neighbours": 2}}, "(regions.rivers.graph.neighbours)"),
        ({"data": "absent.nc"}, "absent.nc"),
    ],
)
def test_a_bad_region_is_refused(project, region, message):
    project.change(regions={"rivers": region})
    assert message in refusal(*project.arguments())
