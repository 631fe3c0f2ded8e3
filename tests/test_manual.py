"""The manual's examples and the notebooks run, and its links and names are real."""

import inspect
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import climvar

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    ("pages", "written"),
    [(["README.md"], "network.pdf"), (["docs/guide.md", "docs/fit-file.md"], "spread.pdf")],
)
def test_the_python_examples_run(pages, written, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for page in pages:
        for example in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
            exec(compile(example, page, "exec"), names)
    assert (tmp_path / written).read_bytes().startswith(b"%PDF")
    assert names["fit"].converged


@pytest.mark.parametrize("name", ["1_tour", "2_your_files", "3_which_links"])
def test_a_notebook_runs_and_draws_the_figures_that_it_keeps(name, tmp_path):
    def figures(notebook):
        return [
            ["image/png" in output.get("data", {}) for output in cell.get("outputs", [])].count(True)
            for cell in notebook.cells
        ]

    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    kept = figures(notebook)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert figures(notebook) == kept
    assert any(kept)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ], target


def test_the_reference_names_every_public_function_and_argument():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    members = {name: getattr(climvar, name) for name in climvar.__all__} | vars(climvar.Fit)
    for name, member in members.items():
        if not name.startswith("_"):
            found = re.search(rf"`{name}(?:\((.*?)\))?`", reference)
            assert found, name
            if inspect.isfunction(member):
                arguments = [
                    argument for argument in inspect.signature(member).parameters if argument != "self"
                ]
                assert re.findall(r"\w+", re.search(rf"`{name}\((.*?)\)`", reference)[1]) == arguments
