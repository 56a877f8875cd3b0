"""`compare` on runs with planted scores: what counts as a method or a dataset, and what the files say."""

import json
import pickle
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bcibench
from bcibench.errors import InputError
from bcibench.reports.comparison_table import ComparisonEntry, ComparisonTable
from bcibench.reports.paper import files, method_phrases
from bcibench.reports.paper.references import REFERENCES
from bcibench.workflows.comparing.arranging import arrange_runs
from bcibench.workflows.stored_runs import load_stored_runs
from support.cli import bcibench as command
from support.stored_runs import TRIALS, write_run

GOOD = [36, 33, 38, 31, 35, 37, 34, 39, 32, 30]
FAIR = [27, 31, 26, 28, 24, 30, 29, 25, 31, 26]
POOR = [28, 22, 29, 26, 25, 24, 31, 21, 23, 30]
HOSTILE = "=a_b 5% & #1 $x$ {y} ~^\\ <i>|é ü ß ő α Ж 脑"


@pytest.fixture
def _no_figures(monkeypatch):
    """Drawing takes longer than all the rest."""
    monkeypatch.setattr(files, "_FIGURES", {})
    monkeypatch.setattr("bcibench.reports.ranking.plot_ranking", lambda *_: None)


def arrange(tmp_path, *runs):
    folders = [
        write_run(tmp_path / str(20 + index), **{"hits": GOOD[:2], **run}) for index, run in enumerate(runs)
    ]
    arrangement = arrange_runs([run for folder in folders for run in load_stored_runs(str(folder))])
    return [(each.dataset, each.method, len(each.scored)) for each in arrangement.all_repeats]


B = {"root": "/data/b", "window": [0.5, 2.0]}
LOSO = {"kind": "LeaveOneSubjectOut"}


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        pytest.param(
            [
                {},
                {"seed": 1},
                {"model": "SVM"},
                {"dataset": B, "protocol": LOSO},
                {"model": "SVM", "dataset": B, "protocol": LOSO},
            ],
            [("a", "KNN", 2), ("a", "SVM", 1), ("b", "KNN", 1), ("b", "SVM", 1)],
            id="two folders with equal trials, each with its own window and protocol",
        ),
        pytest.param(
            [
                {"options": {"k": 3}},
                {"model": "SVM"},
                {"options": {"k": 9}, "dataset": B},
                {"model": "SVM", "dataset": B},
            ],
            [("a", "KNN, k=3", 1), ("a", "SVM", 1), ("b", "KNN, k=9", 1), ("b", "SVM", 1)],
            id="other options are another method",
        ),
        pytest.param(
            [
                {"options": {"k": 3}, "name": "mine"},
                {"model": "SVM"},
                {"options": {"k": 9}, "dataset": B, "name": "mine"},
            ],
            [("a", "mine", 1), ("a", "SVM", 1), ("b", "mine", 1)],
            id="unless the user calls them the same",
        ),
        pytest.param(
            [{}, {"dataset": {"window": [0.0, 1.0]}, "seed": 1}],
            [("a", "KNN, window=[0,3]", 1), ("a", "KNN, window=[0,1]", 1)],
            id="two windows are not two seeds",
        ),
        pytest.param(
            [{}, {"protocol": LOSO, "seed": 1}],
            [("a", "KNN, SubjectKFold", 1), ("a", "KNN, LeaveOneSubjectOut", 1)],
            id="nor are two protocols",
        ),
        pytest.param(
            [{}, {"model": "SVM"}, {"hits": GOOD[:3], "dataset": {"subjects": ["1", "2", "3"]}}],
            [("a, subjects=all", "KNN", 1), ("a, subjects=all", "SVM", 1), ("a, subjects=[1,2,3]", "KNN", 1)],
            id="other subjects are another dataset",
        ),
        pytest.param(
            [{}, {"model": "SVM"}, {"dataset": {"root": "/lab/a"}}],
            [("a, in data", "KNN", 1), ("a, in data", "SVM", 1), ("a, in lab", "KNN", 1)],
            id="two folders of one name",
        ),
        pytest.param(
            [{"name": "dataset=lab model=knn"}, {"model": "SVM"}],
            [("lab", "knn", 1), ("lab", "SVM", 1)],
            id="a job of a grid over datasets, beside a single run",
        ),
        pytest.param(
            [{}, {"seed": 1, "data_fingerprint": "edited"}],
            [("a", "KNN", 1), ("a", "KNN (2)", 1)],
            id="files that changed",
        ),
        pytest.param(
            [{"options": {"c": 1, "d": 0.5}}, {"options": {"c": 2, "d": 0.5}}, {"options": {"c": 1, "d": 0}}],
            [("a", "KNN", 1), ("a", "KNN, c=2", 1), ("a", "KNN, d=off", 1)],
            id="an ablation",
        ),
        pytest.param(
            [
                {
                    "name": f"dataset={data} model=knn model.k={k} seed=0",
                    "options": {"k": k},
                    "dataset": options,
                    "synthetic": data == "y",
                }
                for data, options in (("x", None), ("y", B))
                for k in (1, 3)
            ],
            [
                ("x", "KNN, k=1", 1),
                ("x", "KNN, k=3", 1),
                ("y (synthetic)", "KNN, k=1", 1),
                ("y (synthetic)", "KNN, k=3", 1),
            ],
            id="the numbered jobs of a grid",
        ),
    ],
)
def test_runs_are_sorted_into_methods_and_datasets(tmp_path, runs, expected):
    assert arrange(tmp_path, *runs) == expected


def test_two_methods_with_no_trials_in_common_are_refused(tmp_path):
    with pytest.raises(InputError, match="different trials"):
        arrange(tmp_path, {}, {"model": "SVM", "hits": GOOD[:3]})


def write_benchmark(folder, names=("good", "fair", "poor"), roots=("a", "b")):
    runs = []
    for index, root in enumerate(roots):
        for name, model, hits in zip(names, ("SVM", "KNN", "LDA"), (GOOD, FAIR, POOR), strict=True):
            for seed in (0, 1):
                own_hits = np.roll(hits, index * len(runs))[: 10 - index] - 2 * seed
                facts = {"uses_unlabelled_test_data": model == "KNN", "synthetic": root == "b"}
                dataset = {"root": f"/data/{root}"}
                runs.append(write_run(folder / str(len(runs)), own_hits, model, seed, name, dataset, **facts))
    return runs


@pytest.mark.usefixtures("_no_figures")
def test_the_files_agree_with_the_planted_scores_and_with_each_other(tmp_path):
    result = bcibench.compare(write_benchmark(tmp_path), out=tmp_path / "out", track=False)
    scores = pd.read_csv(result.out / "scores.csv")
    assert list(scores.columns[:5]) == ["dataset", "subject", "session", "pipeline", "score"]
    good, fair = (np.array(GOOD) - 1) / TRIALS, (np.array(FAIR) - 1) / TRIALS
    assert scores.query("dataset == 'a' and pipeline == 'good'")["score"].tolist() == pytest.approx(good)
    first_pair = result.summary["datasets"][0]["pairs"][0]
    assert first_pair["p"] == pytest.approx(2 / 2**10)  # every subject is better
    assert first_pair["effect_size"] == pytest.approx(stats.ttest_rel(good, fair).statistic / np.sqrt(10))
    assert [pair["better"] for pair in result.summary["overall"] if pair["a"] == "good"] == ["good"] * 2

    table = (result.out / "table.md").read_text()
    assert f"| good | **{100 * good.mean():.1f} ± {100 * good.std(ddof=1):.1f}** |" in table
    assert f"| fair† | {100 * fair.mean():.1f} ± {100 * fair.std(ddof=1):.1f}\\* |" in table
    assert "| 1.2k | – | 0.5 | – |" in table  # these runs have no decoders
    assert "On a, good is better than fair† (corrected p = 0.012)" in str(result)
    for name in (
        "table.md",
        "table.tex",
        "table.csv",
        "scores.csv",
        "pairs.csv",
        "overall.csv",
        "methods.md",
        "report.html",
    ):
        assert "b (synthetic)" in (result.out / name).read_text(), name
    methods = (result.out / "methods.md").read_text()
    assert (
        "400 trials of 10 subjects" in methods and "the seeds 0 and 1" in methods and "all 6 tests" in methods
    )
    assert "- Cortes and Vapnik 1995." in methods and "Lawhern" not in methods and "epochs" not in methods


@pytest.mark.slow
@pytest.mark.usefixtures("_no_figures")
def test_a_reference_is_tested_against_each_other_and_one_dataset_keeps_its_keys(tmp_path):
    runs = [
        write_run(tmp_path / str(k), hits, options={"k": k}) for k, hits in enumerate((GOOD, FAIR, POOR), 1)
    ]
    out = tmp_path / "out"
    result = command("compare", runs, ["reference=KNN, k=2", "names={knnk1:'= mine'}"], out=out).result
    assert {"test", "metric", "metric_reason", "rows", "pairs", "differing_settings", "by_subject"} < set(
        result
    )
    assert [(pair["a"], pair["b"]) for pair in result["pairs"]] == [(1, 2), (2, 3)]
    assert result["pairs"][0]["p_holm"] == pytest.approx(2 * 2 / 2**10) == result["scores"][1]["p_holm"]
    assert (
        f"** (+{100 * (np.mean(GOOD) - np.mean(FAIR)) / TRIALS:.1f})\\*\\* |"
        in (out / "table.md").read_text()
    )
    for name in ("ranking.csv", "table.csv", "scores.csv"):
        assert "'= mine" in (out / name).read_text()
    with pytest.raises(InputError, match="reference: 'KNN' could be any of"):
        bcibench.compare(runs, reference="KNN", track=False)
    with pytest.raises(InputError, match="would stand for two"):
        bcibench.compare(runs, names={"KNN, k=1": "KNN, k=2"}, track=False)


@pytest.mark.usefixtures("_no_figures")
def test_what_weakens_a_comparison_is_said(tmp_path):
    few = {"hits": GOOD[:4], "dataset": {"subjects": list("1234")}, "metric": "kappa"}
    runs = [
        write_run(tmp_path / "0", GOOD),
        write_run(tmp_path / "1", FAIR, "SVM"),
        write_run(tmp_path / "2", POOR, "LDA", protocol=LOSO),
        write_run(tmp_path / "3", **few),
        write_run(tmp_path / "4", model="SVM", **few),
    ]
    warnings = " ".join(bcibench.compare(runs, track=False).summary["warnings"])
    for words in (
        "share 4 people",
        "different metrics",
        "LDA has no run on",
        "With 4 subjects",
        "different protocols",
    ):
        assert words in warnings


def test_every_citation_has_its_reference():
    cited = {citation.removeprefix("after ") for _, citation in method_phrases._TITLES.values()}
    assert cited - {""} <= set(REFERENCES)


def test_a_table_of_ones_own_is_no_failed_reproduction():
    entries = [
        ComparisonEntry("CSP", "a", ours=70.0, spread=0.0, by_seed=[70.0, 70.0]),
        ComparisonEntry("CSP", "b", status="failed"),
        ComparisonEntry("Net", "a", ours=80.0, spread=1.4, by_seed=[79.0, 81.0]),
    ]
    table = ComparisonTable("mine", "Mine", entries, [], has_published_figures=False)
    assert table.rows() == [["CSP", "70.0", "failed"], ["Net", "80.0 ± 1.4", ""]]
    assert not re.search("publish|reproduc", table.text())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("_no_figures")
@pytest.mark.parametrize(
    ("test", "cutoff", "sizes"), [("permutation", 20, (9, 12)), ("wilcoxon", 0, (14, 25))]
)
def test_moabb_finds_the_same_in_scores_csv(tmp_path, monkeypatch, test, cutoff, sizes):
    from moabb.analysis.meta_analysis import compute_dataset_statistics, find_significant_differences

    monkeypatch.setattr("support.stored_runs.TRIALS", 64)  # MOABB does not round, so ties must be exact
    rng = np.random.default_rng(3)
    runs = [
        write_run(
            tmp_path / f"{size}{model}", rng.binomial(64, skill, size), model, dataset={"root": f"/{size}"}
        )
        for size, skills in zip(sizes, ([0.75, 0.7, 0.65], [0.7, 0.74, 0.66]), strict=True)
        for model, skill in zip(("SVM", "KNN", "LDA"), skills, strict=True)
    ]
    result = bcibench.compare(runs, test=test, track=False)
    by_dataset = compute_dataset_statistics(pd.read_csv(result.out / "scores.csv"), perm_cutoff=cutoff)
    p_values, effects = find_significant_differences(by_dataset)
    for pair in result.summary["overall"]:
        a, b = pair["a"], pair["b"]
        assert (pair["p_a_better"], pair["p_b_better"], pair["effect_size"]) == pytest.approx(
            (p_values.loc[a, b], p_values.loc[b, a], effects.loc[a, b])
        )


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    runs = write_benchmark(folder, names=(HOSTILE, "[b]_*", "_c"), roots=("a_%&", "b", "c"))
    return bcibench.compare(runs, out=folder / "out")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("packages", ["booktabs", "booktabs,graphicx"])
def test_the_table_compiles_whatever_the_names(hostile, packages):
    document = rf"\documentclass{{article}}\usepackage{{{packages}}}"
    document += r"\begin{document}\input{table}\end{document}"
    (hostile.out / "paper.tex").write_text(document)
    line = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(line, cwd=hostile.out, capture_output=True, text=True)
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout
    assert "Missing character" not in (hostile.out / "paper.log").read_text()


@pytest.mark.slow
def test_the_page_stands_alone_and_the_figures_can_be_restyled(hostile, store):
    page = (hostile.out / "report.html").read_text()
    assert "<i>" not in page and "&lt;i&gt;" in page and not re.search(r'(src|href)="(?!data:)', page)
    names = ["subjects", "scatter", "forest", "critical_difference", "cost"]
    assert list(hostile.figures) == names and page.count("<img") == 5
    logged = {artifact.path for artifact in store.client.list_artifacts(hostile.summary["run_id"])}
    assert {"report.html", "table.tex", "methods.md", "scores.csv", "forest.pdf"} <= logged
    pdf = (hostile.out / "forest.pdf").read_bytes()
    assert b"FontFile2" in pdf and b"Type3" not in pdf and b"CreationDate" not in pdf

    # The forest plot fills a point exactly where the test is significant.
    figures = pickle.loads(pickle.dumps(hostile)).figures
    points = [line for line in figures["forest"].axes[0].lines if line.get_marker() in ("o", "D")]
    pairs = [pair for dataset in hostile.summary["datasets"] for pair in dataset["pairs"]]
    pairs = [pair for pair in pairs + hostile.summary["overall"] if pair["a"] == HOSTILE]
    assert sorted((line.get_xdata()[0], line.get_markerfacecolor() != "white") for line in points) == sorted(
        (pair["effect_size"], pair["better"] is not None) for pair in pairs
    )
    figures["cost"].axes[0].set_title("mine")
    assert figures["cost"].axes[0].get_title() == "mine"
    assert json.loads((hostile.out / "result.json").read_text())["methods"][0] == HOSTILE
