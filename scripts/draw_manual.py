"""Redraw the figures of the tutorial and the gallery from their own examples, and rerun the notebooks in place.

python scripts/draw_manual.py

The ocean notebook needs its third-party data; its first cell says where that is looked for.
"""

import os
import re
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]


def draw(page: Path) -> None:
    with TemporaryDirectory() as folder, chdir(folder):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)), {})
        for figure in Path().glob("*.png"):
            shutil.copy(figure, page.parent / "images")


def rerun(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with TemporaryDirectory() as folder:
        NotebookClient(notebook, record_timing=False, resources={"metadata": {"path": folder}}).execute()
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ.setdefault("CLIMATE_RECORDS", str(ROOT.parent / "shared" / "data"))
    for name in ("tutorial.md", "gallery.md"):
        draw(ROOT / "docs" / name)
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        rerun(path)
