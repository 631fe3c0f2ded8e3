import pytest

from tests.pipeline.builders import REGIONS, Project, blank_figures


@pytest.fixture
def no_drawing(monkeypatch):
    monkeypatch.setattr("climvar.plot.gallery.figures", blank_figures)


@pytest.fixture
def project(tmp_path, no_drawing):
    return Project(tmp_path / "project")


@pytest.fixture
def two_regions(project):
    project.change(regions=REGIONS)
    return project
