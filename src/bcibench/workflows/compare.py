"""`bcibench compare`: from finished runs to a paper's table, figures and methods paragraph.

A run here is one finished experiment, not a run of an EEG session. This file joins the steps, and nothing is
trained. `comparing/` sorts the runs into methods and datasets and finds their costs, `metrics/benchmark.py`
scores and tests them, and `reports/paper/` writes the files. Runs that were all tested on the same trials, as
those on one dataset are, also get the ranking of `metrics/ranking.py`.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bcibench.errors import InputError
from bcibench.metrics.benchmark import Benchmark, BenchmarkCell, is_network_run, score_benchmark
from bcibench.metrics.ranking import Ranking, list_tested_trials, rank_runs
from bcibench.metrics.registry import MetricOrAuto
from bcibench.metrics.statistics import PairedTestName
from bcibench.reports.paper.files import list_cell_rows, write_paper_files
from bcibench.reports.paper.verdicts import build_benchmark_report, list_verdicts
from bcibench.reports.ranking import build_ranking_report, write_ranking_files
from bcibench.reports.result import Report, Result
from bcibench.reports.run_report import write_result
from bcibench.tracking.records import log_table
from bcibench.tracking.runs import start_tracked_run
from bcibench.utils import ledger
from bcibench.utils.files import write_csv
from bcibench.workflows.comparing.arranging import Arrangement, arrange_runs
from bcibench.workflows.comparing.caveats import explain_missing_costs, list_caveats
from bcibench.workflows.comparing.costs import UserCode, add_cost
from bcibench.workflows.comparing.repeating import write_commands
from bcibench.workflows.options import CommandOptions
from bcibench.workflows.output import build_result, make_output_folder, warn
from bcibench.workflows.stored_runs import load_stored_runs

# Not every comparison writes these, so an earlier one in the same folder may have left them.
_OPTIONAL_FILES = ("comparison.md", "ranking.csv", "paired.png", "overall.csv", "dataset_pairs.csv")
_RANKING_ACROSS_DATASETS = (
    "This ranking pairs subjects of the same name across datasets, which is wrong if the people differ. "
    "The tests within each dataset are in dataset_pairs.csv."
)


class CompareOptions(CommandOptions):
    """The options of `compare`."""

    test: PairedTestName = "wilcoxon"
    """The paired test: `wilcoxon` is the signed-rank test, and `permutation` flips the signs of the
    subjects' differences."""
    metric: MetricOrAuto = "auto"
    """The metric to rank by. On each dataset, `auto` takes the runs' own metric if they all have the same,
    and otherwise chooses by the balance of the classes, as `bcibench run` does."""
    reference: str | None = None
    """The method to test against each other one, by its name in the table or by one of its runs. The table
    then shows the differences from it. With null, all pairs are tested."""
    names: dict[str, str] = {}
    """New names for methods and datasets, as in `names={csp_lda:'CSP + LDA'}`. Spaces and punctuation in the
    old name may be left out."""


def compare(references: Sequence[str], options: CompareOptions, user_code: UserCode = ()) -> Result:
    """Compare runs, each given by its MLflow id or its output folder.

    The id or folder of a grid (`bcibench run -m`), a table or an audit brings in all of its finished runs,
    and that of a search brings in its best settings' run. `user_code` has the folders or classes of the
    user's own networks, which are needed only to measure their cost.
    """
    runs_by_reference = {reference: load_stored_runs(reference) for reference in references}
    runs = [run for each in runs_by_reference.values() for run in each]
    if len(runs) < 2:
        raise InputError(
            f"compare needs at least two runs, and got {len(runs)}. "
            "Give more run ids or output folders, or the id or folder of a grid."
        )
    arrangement = arrange_runs(runs, options.names)
    reference = arrangement.find_method(options.reference, "reference") if options.reference else None
    cells, cost_warnings = _make_cells(arrangement, user_code)
    benchmark = score_benchmark(cells, options.test, options.metric, reference)
    warnings = [*arrangement.warnings, *list_caveats(benchmark, runs), *cost_warnings]
    ranking = _rank_if_paired(cells, options, reference)

    config_dirs = [entry for entry in user_code if isinstance(entry, Path)]
    # The reference goes by its name, since a folder or an id would not be that of the repeated run.
    typed_options = options.changed(reference=reference).model_dump(exclude={"out"}, exclude_defaults=True)
    commands = write_commands(runs_by_reference, typed_options, config_dirs)

    out = make_output_folder(options.out, "compare")
    summary = _summarise(benchmark, ranking)
    table = ranking["rows"] if ranking else summary["scores"]
    with start_tracked_run(f"compare {len(runs)} runs", "compare") as run:
        paths = _write_tests(ranking, benchmark, warnings, out)
        paths += write_paper_files(benchmark, warnings, commands, out)
        write_result(out, {"run_id": run.id, **summary, "warnings": warnings})
        log_table(run, "ranking", table)
        log_table(run, "pairs", ranking["pairs"] if ranking else benchmark.pairs)
        log_table(run, "overall", benchmark.overall)
        run.tags({"data.synthetic": str(benchmark.synthetic).lower()})
        plots = [path for path in paths if path.suffix == ".png"]
        run.files(out / "result.json", *paths, *(path.with_suffix(".pdf") for path in plots))
    warn(warnings)
    return build_result(out, _build_report(benchmark, ranking, out), table, plots)


def _make_cells(arrangement: Arrangement, user_code: UserCode) -> tuple[list[BenchmarkCell], list[str]]:
    """Make a cell, with its cost, for each method on each dataset. Also say which costs are missing."""
    cells = []
    reason_by_method = {}
    has_network = any(is_network_run(repeats.scored[0]) for repeats in arrangement.all_repeats)
    for repeats in arrangement.all_repeats:
        cell, reason = add_cost(repeats.make_cell(), repeats.stored[0], user_code, has_network)
        cells.append(cell)
        if reason:
            reason_by_method[cell.method] = reason
    return cells, explain_missing_costs(reason_by_method)


def _rank_if_paired(
    cells: Sequence[BenchmarkCell], options: CompareOptions, reference: str | None
) -> Ranking | None:
    """Rank all cells in one list if they were tested on the same trials, and otherwise return None.

    Several datasets can have the same trials, such as a raw and a cleaned copy of the same recordings.
    """
    if len({cell.dataset for cell in cells}) == 1:
        runs = [run for cell in cells for run in cell.runs]
        return rank_runs(runs, options.test, options.metric, reference)
    trials = list_tested_trials(cells[0].runs)
    if any(list_tested_trials(cell.runs) != trials for cell in cells):
        return None
    runs = [replace(run, method=f"{cell.method} on {cell.dataset}") for cell in cells for run in cell.runs]
    return rank_runs(runs, options.test, options.metric)


def _summarise(benchmark: Benchmark, ranking: Ranking | None) -> dict[str, Any]:
    """Make the content of result.json. docs/benchmark.md explains its keys."""
    datasets = [
        {
            "name": dataset.name,
            "metric": dataset.metric,
            "metric_reason": dataset.metric_reason,
            "n_subjects": len(dataset.scores),
            "synthetic": dataset.synthetic,
            "pairs": [pair for pair in benchmark.pairs if pair["dataset"] == dataset.name],
        }
        for dataset in benchmark.datasets
    ]
    tests: dict[str, Any] = dict(ranking) if ranking else {}
    if len(datasets) > 1:
        tests["overall"] = benchmark.overall
    return {
        "test": benchmark.test,
        **tests,
        "reference": benchmark.reference,
        "synthetic": benchmark.synthetic,
        "methods": benchmark.methods,
        "mean_ranks": benchmark.mean_ranks.to_dict(),
        "datasets": datasets,
        "scores": list_cell_rows(benchmark),
        "verdicts": list_verdicts(benchmark),
    }


def _write_tests(ranking: Ranking | None, benchmark: Benchmark, warnings: list[str], out: Path) -> list[Path]:
    """Write the ranking's files, and for several datasets those of their tests. Returns the paths."""
    for name in _OPTIONAL_FILES:
        ledger.discard(out / name)
    if ranking and len(benchmark.datasets) == 1:
        return write_ranking_files(ranking, warnings, benchmark.synthetic, out)

    paths = []
    pairs_path = out / "pairs.csv"
    if ranking:  # which has a pairs.csv of its own
        paths = write_ranking_files(ranking, [_RANKING_ACROSS_DATASETS, *warnings], benchmark.synthetic, out)
        pairs_path = out / "dataset_pairs.csv"
    write_csv(pairs_path, pd.DataFrame(benchmark.pairs))
    overall = [{**pair, "datasets": "; ".join(pair["datasets"])} for pair in benchmark.overall]
    write_csv(out / "overall.csv", pd.DataFrame(overall))
    return [*paths, pairs_path, out / "overall.csv"]


def _build_report(benchmark: Benchmark, ranking: Ranking | None, out: Path) -> Report:
    """Word what the command prints."""
    if ranking and len(benchmark.datasets) == 1:
        report = build_ranking_report(ranking)
    else:
        report = build_benchmark_report(benchmark)
    verdicts = list_verdicts(benchmark)
    return [
        *report,
        *([""] if verdicts else []),
        *verdicts,
        f"\nThe table, figures and methods: {out / 'report.html'}",
    ]
