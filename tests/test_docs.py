"""The examples in the docs run, and print what the docs show."""

import sys

import nbformat
import pytest
from nbclient import NotebookClient

from support.examples import BLOCK, ROOT, lines_not_printed, run_command, run_page

PAGES = [
    pytest.param(page, id=page.name, marks=[] if page.name == "README.md" else [pytest.mark.slow])
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if {"console", "python"} & {kind for kind, _, _ in BLOCK.findall(page.read_text())}
]


@pytest.fixture
def _after_make_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", str(tmp_path / "mlruns"))
    monkeypatch.setenv("BCIBENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "path", list(sys.path))
    run_command("python examples/simulate.py")


@pytest.mark.usefixtures("_after_make_demo")
@pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")
@pytest.mark.parametrize("page", PAGES)
def test_a_pages_examples(page):
    for code, shown, printed in run_page(page):
        assert not lines_not_printed(shown, printed), f"{code}\n\n{printed}"


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("Accuracy 89.5 ± 4.7 % (chance 50.0)", "Accuracy 52.0 ± 4.7 % (chance 50.0)"),
        ("Accuracy 89.5 ± 4.7 % (chance 50.0)", "Accuracy 85.5 ± 4.7 % (chance 50.0)"),
        ("ROC-AUC 0.682 ± 0.058", "ROC-AUC 0.610 ± 0.058"),
        ("pytorch  fp32  1  0.3  0.4  0.5  3065  90.0%", "pytorch  fp32  1  0.3  0.4  0.5  3065  50.0%"),
        ("trained on all 400 trials", "trained on all 399 trials"),
        ("8.0  right  right", "8.0  right  left"),
    ],
)
def test_a_page_is_refused_if_a_score_drops_or_a_count_or_word_changes(shown, printed):
    assert lines_not_printed(shown, printed) == [shown]


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("0  subject 1  40  100.0  90.0\n...", "0  subject 1  40  99.2   87.5\n1  subject 2  40  98.3  97.5"),
        ("ROC-AUC 0.682 ± 0.058", "ROC-AUC 0.675 ± 0.061"),
        ("3825 predictions, in 0.5 s; p99: 1.36 ms", "3825 predictions, in 14.0 s; p99: 40.10 ms"),
        (f"MLflow run {'a1' * 16} at 127.0.0.1:5000", f"MLflow run {'7f' * 16} at 127.0.0.1:5001"),
    ],
)
def test_a_page_is_accepted_if_only_rounding_times_or_ids_differ(shown, printed):
    assert not lines_not_printed(shown, printed)


@pytest.mark.slow
@pytest.mark.usefixtures("_after_make_demo")
def test_the_notebook_shows_tables_and_plots_with_two_jobs(tmp_path):
    notebook = nbformat.read(ROOT / "examples/notebook.ipynb", 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    (cell,) = (cell for cell in notebook.cells if cell.cell_type == "code" and "jobs=2" in cell.source)
    page = cell.outputs[-1]["data"]["text/html"]
    assert "<table>" in page and page.count("data:image/png") == 5
    assert "Adversarial" in notebook.cells[-1].source
    assert "<table>" in notebook.cells[-1].outputs[-1]["data"]["text/html"]
