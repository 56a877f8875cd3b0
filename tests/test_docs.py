"""The examples in the docs run, and print what the docs show."""

import sys

import nbformat
import pytest
from nbclient import NotebookClient

from support.examples import BLOCK, ROOT, run_command, run_page, skeleton

PAGES = [
    pytest.param(page, id=page.name, marks=[] if page.name == "README.md" else [pytest.mark.slow])
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if {"console", "python"} & {kind for kind, _, _ in BLOCK.findall(page.read_text())}
]


@pytest.fixture(autouse=True)
def _after_make_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", str(tmp_path / "mlruns"))
    monkeypatch.setenv("BCIBENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "path", list(sys.path))
    run_command("python examples/simulate.py")


@pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")
@pytest.mark.parametrize("page", PAGES)
def test_a_pages_examples(page):
    for code, shown, printed in run_page(page):
        assert set(skeleton(shown)) <= set(skeleton(printed)), f"{code}\n\n{printed}"


@pytest.mark.slow
def test_the_notebook_shows_tables_and_plots_with_two_jobs(tmp_path):
    notebook = nbformat.read(ROOT / "examples/notebook.ipynb", 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    (cell,) = (cell for cell in notebook.cells if cell.cell_type == "code" and "jobs=2" in cell.source)
    page = cell.outputs[-1]["data"]["text/html"]
    assert "<table>" in page and page.count("data:image/png") == 5
