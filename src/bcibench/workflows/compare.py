"""`bcibench compare`: rank finished runs that were tested on the same trials.

A run here is one finished experiment, not a run of an EEG session. Runs that differ only in their seed are
averaged, and ranked as one. Each pair in the ranking is also tested for a difference, with the scores paired
by subject. The statistics are in `metrics/ranking.py`. This file loads the runs, and writes the ranking to
the output folder and to MLflow. Nothing is trained.
"""

from collections.abc import Sequence

import pandas as pd

from bcibench.errors import InputError
from bcibench.metrics.ranking import ScoredRun, rank_runs
from bcibench.metrics.registry import MetricOrAuto
from bcibench.metrics.statistics import PairedTestName
from bcibench.reports.ranking import build_ranking_report, build_ranking_tables, plot_ranking
from bcibench.reports.result import Result
from bcibench.reports.run_report import write_result
from bcibench.reports.tables import format_markdown_table
from bcibench.tracking.records import log_table
from bcibench.tracking.runs import start_tracked_run
from bcibench.utils.files import write_csv, write_text
from bcibench.workflows.options import CommandOptions
from bcibench.workflows.output import build_result, make_output_folder, warn
from bcibench.workflows.scored_runs import load_scored_runs

# With n subjects, the smallest two-sided p-value of either test is 2 / 2**n, which is 0.0625 for five.
_MIN_SUBJECTS_FOR_SIGNIFICANCE = 6


class CompareOptions(CommandOptions):
    """The options of `compare`."""

    test: PairedTestName = "wilcoxon"
    """The paired test: `wilcoxon` is the signed-rank test, and `permutation` flips the signs of the
    subjects' differences."""
    metric: MetricOrAuto = "auto"
    """The metric to rank by. `auto` takes the runs' own metric if they all have the same, and otherwise
    chooses by the balance of the classes, as `bcibench run` does."""


def compare(references: Sequence[str], options: CompareOptions) -> Result:
    """Rank runs, each given by its MLflow id or its output folder.

    The id or folder of a grid (`bcibench run -m`), a reproduced table or an audit brings in all of its
    finished runs, and that of a search brings in its best settings' run. In result.json, `rows` has the
    ranking, `pairs` has the test of each pair, and `by_subject` has the subjects' scores. `Ranking` in
    `metrics/ranking.py` lists all the keys.
    """
    scored_runs = []
    for reference in dict.fromkeys(references):  # each only once, in order
        scored_runs += load_scored_runs(reference)
    if len(scored_runs) < 2:
        raise InputError(
            f"compare needs at least two runs, and got {len(scored_runs)}. "
            "Give more run ids or output folders, or the id or folder of a grid."
        )
    ranking = rank_runs(scored_runs, options.test, options.metric)
    warnings = _list_warnings(scored_runs, len(ranking["pairs"]), len(ranking["by_subject"]))

    out = make_output_folder(options.out, "compare")
    with start_tracked_run(f"compare {len(scored_runs)} runs", "compare") as run:
        sections = []
        for title, (header, rows) in build_ranking_tables(ranking).items():
            sections.append(f"## {title}\n\n{format_markdown_table(header, rows)}\n")
        write_text(out / "comparison.md", "\n".join([*sections, *warnings]))
        write_csv(out / "ranking.csv", pd.DataFrame(ranking["rows"]).drop(columns="run_ids"))
        write_csv(out / "pairs.csv", pd.DataFrame(ranking["pairs"]))
        plot_ranking(ranking, out / "paired.png")
        write_result(out, {"run_id": run.id, **ranking, "warnings": warnings})
        log_table(run, "ranking", ranking["rows"])
        log_table(run, "pairs", ranking["pairs"])
        run.files(out / "result.json", out / "comparison.md", out / "paired.png")
    warn(warnings)
    return build_result(out, build_ranking_report(ranking), ranking["rows"], [out / "paired.png"])


def _list_warnings(scored_runs: Sequence[ScoredRun], n_pairs: int, n_subjects: int) -> list[str]:
    """List the reasons why a comparison may say less than it seems to."""
    warnings = []
    if n_pairs == 0:  # runs that differ only in their seed are ranked as one
        warnings.append(
            "These runs differ only in their seed, so they are repeats, and there is nothing to test."
        )
    elif n_subjects < _MIN_SUBJECTS_FOR_SIGNIFICANCE:
        warnings.append(f"With {n_subjects} subjects no paired test can reach p < 0.05.")
    if any(run.synthetic for run in scored_runs):
        warnings.append("These runs are on synthetic data.")
    return warnings
