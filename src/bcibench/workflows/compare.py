"""Rank runs that were tested on the same trials, with statistics paired by subject."""

from collections.abc import Sequence

import pandas as pd

from bcibench.errors import InputError
from bcibench.metrics.ranking import rank
from bcibench.metrics.registry import MetricOrAuto
from bcibench.metrics.statistics import Test
from bcibench.reports.ranking import plot_ranking, ranking_report, ranking_tables
from bcibench.reports.result import Result
from bcibench.reports.run_report import write_result
from bcibench.reports.tables import markdown_table
from bcibench.tracking.records import log_table
from bcibench.tracking.runs import tracked
from bcibench.utils.files import write_csv, write_text
from bcibench.workflows.options import CommandOptions
from bcibench.workflows.output import output_folder, result_in, warn
from bcibench.workflows.scored_runs import find_results

_FEWEST_FOR_A_TEST = 6


class CompareOptions(CommandOptions):
    """The options of `compare`."""

    test: Test = "wilcoxon"
    """Wilcoxon's signed ranks, or a permutation of the differences' signs."""
    metric: MetricOrAuto = "auto"
    """The measure; `auto` takes the runs' own if they agree, and else chooses as `run` does."""


def compare(references: Sequence[str], options: CompareOptions) -> Result:
    """Rank the runs that ids or output folders name."""
    runs = [run for reference in dict.fromkeys(references) for run in find_results(reference)]
    if len(runs) < 2:
        raise InputError(f"compare needs at least two runs, and got {len(runs)}. Give more ids, or a grid's.")
    ranking = rank(runs, options.test, options.metric)
    n_subjects = len(ranking["by_subject"])
    warnings = []
    if not ranking["pairs"]:
        warnings.append(
            "These runs differ only in their seed, so they are repeats, and there is nothing to test."
        )
    elif n_subjects < _FEWEST_FOR_A_TEST:
        warnings.append(f"With {n_subjects} subjects no paired test can reach p < 0.05.")
    if any(run.synthetic for run in runs):
        warnings.append("These runs are on synthetic data.")
    out = output_folder(options.out, "compare")
    with tracked(f"compare {len(runs)} runs", "compare") as run:
        sections = [
            f"## {title}\n\n{markdown_table(*table)}\n" for title, table in ranking_tables(ranking).items()
        ]
        write_text(out / "comparison.md", "\n".join([*sections, *warnings]))
        write_csv(out / "ranking.csv", pd.DataFrame(ranking["rows"]).drop(columns="run_ids"))
        write_csv(out / "pairs.csv", pd.DataFrame(ranking["pairs"]))
        plot_ranking(ranking, out / "paired.png")
        write_result(out, {"run_id": run.id, **ranking, "warnings": warnings})
        log_table(run, "ranking", ranking["rows"])
        log_table(run, "pairs", ranking["pairs"])
        run.files(*(out / name for name in ("result.json", "comparison.md", "paired.png")))
    warn(warnings)
    return result_in(out, ranking_report(ranking), ranking["rows"], [out / "paired.png"])
