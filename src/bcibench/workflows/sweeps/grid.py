"""Running a grid: one job for every combination of the listed values, ranked by test score.

`bcibench run -m model=svm,lda seed=0,1 dataset=physionet` is a grid of four jobs, each of which trains and
tests one experiment. An override is one of those KEY=VALUE arguments. Overrides that name several values,
here `model` and `seed`, are "swept", and the others are "fixed". Jobs that differ only in their seed are
repeats of one "configuration", and are averaged (see `configurations.py`). Scores on different datasets
cannot be ranked against each other, so each dataset has a ranking of its own.

The jobs write to the subfolders 0, 1, ... of the output folder, and their MLflow runs are filed under one
parent run, which stands for the grid. The `Launcher` runs the jobs, here or on a cluster, and knows the
output folder. A job's `summary` is the content of its result.json.
"""

import logging
import math
import shlex
from collections import Counter
from itertools import islice, product
from typing import TypedDict

import pandas as pd

from bcibench.config.building import RunOptions, build_experiment
from bcibench.config.composition import compose_config
from bcibench.config.overrides import get_override_key, parse_override
from bcibench.errors import InputError
from bcibench.evaluation.summary import RunSummary, score_in
from bcibench.metrics.formatting import axis_title, capitalised_title, explain_metric_choice, format_score
from bcibench.metrics.registry import get_metric
from bcibench.reports.result import Report, Result, TextTable
from bcibench.reports.run_report import write_result
from bcibench.reports.tables import hide_zero_spread
from bcibench.tracking.records import log_table
from bcibench.tracking.runs import Tracking, start_tracked_run
from bcibench.utils.files import write_csv
from bcibench.workflows.comparing.arranging import split_into_datasets
from bcibench.workflows.comparing.repeating import describe_command, format_compare_arguments
from bcibench.workflows.output import build_result, list_plot_files
from bcibench.workflows.stored_runs import load_stored_runs
from bcibench.workflows.sweeps.configurations import GridRow, group_into_configurations, plot_curve
from bcibench.workflows.sweeps.launching import Job, Launcher
from bcibench.workflows.sweeps.worker import JobOutcome

# A grid whose range(...) sweeps alone make more jobs than this is taken for a mistake, and refused.
MAX_JOBS = 10_000
log = logging.getLogger(__name__)


class _MetricChoice(TypedDict):
    """The metric by which a grid is ranked, under the keys that result.json has for it."""

    metric: str
    metric_reason: str
    """Why it is this metric, as a clause that can follow the word "since"."""


def run_grid(launcher: Launcher, fixed: list[str], swept: list[str]) -> Result:
    """Run a job for each combination of the `swept` overrides' values, and rank the results.

    Every job also gets the `fixed` overrides. The output folder receives ranking.csv with a row for each job,
    configurations.csv with a row for each configuration, result.json, and perhaps plots/curve.png. A job that
    fails does not stop the others, but the Result then has `passed` false, which means exit status 1.
    """
    combinations = _list_combinations(swept)
    options, tracking = _check_config(launcher, fixed, combinations)
    out = launcher.out
    jobs = []
    for number, combination in enumerate(combinations):
        job_name = _join_overrides(combination) if combination else "the one job"
        jobs.append(Job([*fixed, *combination], out / str(number), job_name))
    log.info("A grid of %d jobs, %d at a time.", len(jobs), launcher.width)

    title = options.name or f"grid: {_join_overrides(swept)}"
    with start_tracked_run(title, "grid", tracking) as run:
        run.tags({"overrides": shlex.join([*fixed, *swept])})
        outcomes = launcher.launch(jobs, run.id)

        metric_choice = _choose_common_metric([outcome.summary for outcome in outcomes if outcome.summary])
        metric = metric_choice["metric"]
        job_rows = [_make_row(job, outcome, metric) for job, outcome in zip(jobs, outcomes, strict=True)]
        _add_dataset_names(job_rows, swept)
        averaged = group_into_configurations(combinations, job_rows)
        synthetic = any(outcome.summary.get("synthetic") for outcome in outcomes)
        plot_curve(averaged, metric, synthetic, out / "plots" / "curve.png")

        ranked_jobs = _rank(job_rows)
        ranked_configurations = _rank([configuration.row for configuration in averaged])
        has_repeats = len(ranked_configurations) < len(ranked_jobs)
        ranking = ranked_configurations if has_repeats else ranked_jobs
        n_failed = sum(row["status"] != "finished" for row in ranked_jobs)

        write_csv(out / "ranking.csv", pd.DataFrame(ranked_jobs))
        write_csv(out / "configurations.csv", pd.DataFrame(ranked_configurations))
        summary = {
            "run_id": run.id,
            "n_failed": n_failed,
            **metric_choice,
            "jobs": ranked_jobs,
            "configurations": ranked_configurations,
            "command": describe_command(["run", "-m"], [*swept, *fixed], launcher.config_dirs),
        }
        write_result(out, summary)
        run.params({"n_jobs": len(ranked_jobs), "n_failed": n_failed})
        log_table(run, "ranking", ranking)
        run.files(out / "ranking.csv", out / "result.json", out / "plots")
    if n_failed:
        run.end("FAILED")

    report = _format_ranking(ranked_configurations, metric_choice, has_repeats)
    if synthetic:
        report.append("On synthetic data.")
    for plot_path in list_plot_files(out):
        report.append(f"The curve: {plot_path}")
    if len(ranked_configurations) > 1:
        report.append(
            "These are test scores: the top one is flattered by being chosen. To choose, use search=."
        )
        arguments = format_compare_arguments(out, launcher.config_dirs)
        report.append(f"For statistics, a table and figures: bcibench compare {arguments}")
    return build_result(out, report, ranking, list_plot_files(out), passed=not n_failed)


def _list_combinations(swept: list[str]) -> list[list[str]]:
    """Expand the swept overrides: ["a=1,2", "b=x,y"] gives [["a=1", "b=x"], ["a=1", "b=y"], ...]."""
    parsed_overrides = [parse_override(override) for override in swept]
    for parsed in parsed_overrides:
        if parsed.is_interval_sweep():
            raise InputError(f"{parsed.input_line} has no finite grid. List values, or add search=custom.")

    # A range can be enormous, so it is counted only as far as is needed to see that it is too long.
    range_lengths = []
    for parsed in parsed_overrides:
        if parsed.is_range_sweep():
            first_values = list(islice(parsed.sweep_iterator(), MAX_JOBS + 1))
            range_lengths.append(len(first_values))
    if math.prod(range_lengths) > MAX_JOBS:
        raise InputError(f"The grid has over {MAX_JOBS:,} jobs. Narrow it, or use search=custom.")

    alternatives_by_option = []
    for parsed in parsed_overrides:
        key = parsed.get_key_element()  # with any prefix, such as +
        alternatives_by_option.append([f"{key}={value}" for value in parsed.sweep_string_iterator()])
    return [list(combination) for combination in product(*alternatives_by_option)]


def _check_config(
    launcher: Launcher, fixed: list[str], combinations: list[list[str]]
) -> tuple[RunOptions, Tracking]:
    """Return the run options and MLflow settings of the first job whose config is valid.

    If no job's config is valid, as after a misspelt key, raise the first job's error before anything is
    launched. If only some are invalid, those jobs will fail on their own.
    """
    errors = []
    for combination in combinations:
        try:
            _, options, tracking = build_experiment(
                compose_config([*fixed, *combination], launcher.config_dirs)
            )
        except InputError as error:
            errors.append(error)
        else:
            return options, tracking
    raise errors[0]


def _join_overrides(overrides: list[str]) -> str:
    """Join overrides into a name for people to read, without Hydra's prefixes + and ++."""
    return " ".join(override.lstrip("+") for override in overrides)


def _choose_common_metric(summaries: list[RunSummary]) -> _MetricChoice:
    """Choose the metric by which to rank the grid, from the results of the jobs that finished.

    Jobs can disagree: the grid may vary `metric`, and with `metric=auto` each job chooses by the balance of
    its classes. Balanced accuracy is then used for all.
    """
    if not summaries:
        return {"metric": "accuracy", "metric_reason": "no job finished"}
    if len({summary["metric"] for summary in summaries}) > 1:
        return {"metric": "balanced_accuracy", "metric_reason": "the jobs were scored by different metrics"}
    return {"metric": summaries[-1]["metric"], "metric_reason": summaries[-1]["metric_reason"]}


def _make_row(job: Job, outcome: JobOutcome, metric: str) -> GridRow:
    """Make a job's row of ranking.csv, with its score in the grid's `metric`."""
    summary = outcome.summary  # empty unless the job finished
    # A summary has the score in every metric, each under its name. But its score_std is only in the job's own
    # metric, which need not be the grid's.
    score_std = summary["score_std"] if summary.get("metric") == metric else None
    return {
        "name": job.name,
        "status": outcome.status,
        "accuracy": summary.get("accuracy"),
        "accuracy_std": summary.get("accuracy_std"),
        "run_id": summary.get("run_id"),
        "error": outcome.message,
        "out": str(job.out),
        "score": score_in(summary, metric) if metric in summary else None,
        "score_std": score_std,
    }


def _add_dataset_names(job_rows: list[GridRow], swept: list[str]) -> None:
    """If `compare` would find several datasets among the jobs, give each row its dataset's name."""
    if not any(
        get_override_key(override).startswith(("dataset", "protocol", "experiment")) for override in swept
    ):
        return
    finished_rows = [row for row in job_rows if row["status"] == "finished"]
    datasets = split_into_datasets([run for row in finished_rows for run in load_stored_runs(row["out"])])
    if len(datasets) < 2:
        return
    name_by_folder = {
        run.reference: repeats.dataset
        for dataset in datasets
        for repeats in dataset
        for run in repeats.stored
    }
    for row in job_rows:
        row["dataset"] = name_by_folder.get(row["out"], "")


def _rank(rows: list[GridRow]) -> list[GridRow]:
    """Sort rows by score within each dataset, with the best first. Those that have no score come last."""
    datasets = list(dict.fromkeys(row.get("dataset") for row in rows))

    def find_place(row: GridRow) -> tuple[float, float]:
        if row["score"] is None:
            return math.inf, 0
        return datasets.index(row.get("dataset")), -row["score"]

    return sorted(rows, key=find_place)


def _format_ranking(rows: list[GridRow], metric_choice: _MetricChoice, has_repeats: bool) -> Report:
    """Lay out the ranked configurations as a table, followed by lines that say what its scores are.

    `has_repeats` is true if configurations were run with several seeds. Otherwise each row is one job.
    """
    metric = metric_choice["metric"]
    table_rows = []
    n_ranked: Counter[str | None] = Counter()  # by dataset
    for row in rows:
        n_ranked[row.get("dataset")] += 1
        rank = n_ranked[row.get("dataset")]
        spread = hide_zero_spread(metric, row["seed_std"]) if has_repeats else row["score_std"]
        last_column: int | str
        if row["status"] != "finished":
            last_column = f"FAILED: {row['error']}"
        elif has_repeats:
            last_column = row["n_seeds"]
        else:
            last_column = row["run_id"] or row["out"]  # there is no run id if tracking is off
        table_rows.append([rank, row["name"], format_score(metric, row["score"], spread), last_column])

    if has_repeats:
        header = ["rank", "configuration", axis_title(metric), "seeds"]
        meaning = "the mean over seeds"
        spreads = [hide_zero_spread(metric, row["seed_std"]) for row in rows]
        if not any(spreads):
            meaning += ", which made no difference to it"
        else:
            meaning += ", ± their standard deviation" + ("" if all(spreads) else " where they differ")
    else:
        header = ["rank", "job", axis_title(metric), "run"]
        # Accuracy and ROC-AUC are averaged over folds. The others are computed from the pooled predictions.
        if metric == "accuracy" or get_metric(metric).uses_probabilities:
            meaning = "the mean over folds, ± their standard deviation"
        else:
            meaning = "over all test trials, ± the standard deviation over folds"
    if "dataset" in rows[0]:
        header.insert(0, "dataset")
        table_rows = [[row["dataset"], *table_row] for row, table_row in zip(rows, table_rows, strict=True)]
        meaning += ". Each dataset is ranked on its own"
    return [
        TextTable(header, table_rows),
        *explain_metric_choice(metric_choice),
        f"{capitalised_title(metric)} is {meaning}.",
    ]
