"""From a grid or a table of one's own, through `compare`, to the commands that repeat it."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from bcibench.commands.main import execute
from support.cli import SMALL, bcibench

pytestmark = pytest.mark.slow

NETWORK = """
from torch import nn

class Flat(nn.Module):
    def __init__(self, n_channels, n_samples, n_classes):
        super().__init__()
        self.dense = nn.Linear(n_channels * n_samples, n_classes)

    def forward(self, x):
        return self.dense(x.flatten(1))
"""
TABLE = """
title: Mine
overrides: [dataset.n_subjects=3, dataset.n_sessions=1, protocol.k=3, preprocessing=bandpass]
rows:
  - {name: easy set, overrides: [dataset.seed=1]}
  - {name: hard set, overrides: [dataset.seed=2, dataset.effect=0.1]}
columns:
  - {name: CSP + LDA, overrides: [model=csp_lda]}
  - {name: "Riemann, ours", overrides: [model=tangent_space]}
"""


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bcibench.reports.paper.files._FIGURES", {})
    files = {"flat.py": NETWORK, "model/flat.yaml": "_target_: flat.Flat", "experiments/mine.yaml": TABLE}
    for name, text in files.items():
        Path("conf", name).parent.mkdir(parents=True, exist_ok=True)
        Path("conf", name).write_text(text)


def check_that_it_repeats(compared):
    block = re.search(r"```sh\n(.*)\n```", (compared.out / "methods.md").read_text(), re.DOTALL)[1]
    for line in block.splitlines():
        assert execute(shlex.split(line)[1:]) == 0, line
    assert Path("repeated/comparison/scores.csv").read_text() == (compared.out / "scores.csv").read_text()
    return block.splitlines()


def test_a_grid_over_two_datasets():
    grid = bcibench(
        "run -m --config-dir conf dataset.seed=1,2 model=flat,riemann",
        SMALL,
        "preprocessing=[bandpass,zscore] training.epochs=2",
        out="grid",
    )
    assert re.findall(r"^(synthetic, seed=\d) +(\d)", grid.stdout, re.MULTILINE) == [
        (f"synthetic, seed={seed}", rank) for seed in "12" for rank in "12"
    ]
    assert "bcibench compare grid --config-dir conf" in grid.stdout

    compared = bcibench("compare grid --config-dir conf reference=flat")
    costs = pd.read_csv(compared.out / "table.csv").groupby("method").first()
    assert costs.loc["flat", ["parameters", "multiply_adds"]].tolist() == [12 * 384 * 2 + 2, 12 * 384 * 2]
    assert (costs["latency_seconds"] > 0).all() and pd.isna(costs.loc["riemann", "multiply_adds"])
    assert len(check_that_it_repeats(compared)) == 2

    by_id = bcibench("compare", grid.result["run_id"], "reference=flat")
    assert by_id.result["overall"] == compared.result["overall"]
    assert by_id.result["scores"][0]["multiply_adds"] is None and "Add --config-dir" in by_id.stderr
    assert by_id.result["scores"][1]["latency_seconds"] > 0


def test_a_table_of_ones_own_with_the_datasets_in_its_rows():
    table = bcibench("reproduce mine --config-dir conf seed=0,1", out="table")
    assert (
        not re.search("publish|reproduction|± 0.0", table.stdout) and "The data is synthetic." in table.stdout
    )
    compared = bcibench("compare table")
    assert sorted(compared.result["methods"]) == ["CSP + LDA", "Riemann, ours"]
    assert [each["name"] for each in compared.result["datasets"]] == [
        "easy set (synthetic)",
        "hard set (synthetic)",
    ]
    assert bcibench("compare", table.result["run_id"]).result["overall"] == compared.result["overall"]
    check_that_it_repeats(compared)


def test_single_classical_runs_are_compared_without_pytorch():
    bcibench("run model=riemann preprocessing=bandpass", SMALL, ["name=it's mine, too"], out="a")
    bcibench("run model=lda preprocessing=[bandpass,csp]", SMALL, out="b")
    check_that_it_repeats(bcibench("compare a b reference=a"))
    script = (
        "import sys, bcibench; result = bcibench.compare('a', 'b', track=False);"
        "assert result.table['method'][1] == 'LDA' and result.summary['scores'][1]['latency_seconds'] > 0;"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
