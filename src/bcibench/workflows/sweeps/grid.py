"""A grid: every combination of the swept values, under one MLflow parent."""

import logging
import math
import shlex
from itertools import islice, product
from typing import Any

import pandas as pd

from bcibench.config.building import RunOptions, build_experiment
from bcibench.config.composition import composed
from bcibench.config.overrides import parse_override
from bcibench.errors import InputError
from bcibench.evaluation.summary import RunSummary
from bcibench.metrics.formatting import axis_title, capitalised_title, explain_metric_choice, format_score
from bcibench.metrics.registry import get_metric
from bcibench.reports.result import Report, Result, TextTable
from bcibench.reports.run_report import write_result
from bcibench.tracking.records import log_table
from bcibench.tracking.runs import Tracking, tracked
from bcibench.utils.files import write_csv
from bcibench.workflows.output import plots_in, result_in
from bcibench.workflows.sweeps.configurations import configurations, plot_curve
from bcibench.workflows.sweeps.launching import Job, Launcher
from bcibench.workflows.sweeps.task import Outcome

MAX_JOBS = 10_000
log = logging.getLogger(__name__)


def _combinations(swept: list[str]) -> list[list[str]]:
    parsed = [parse_override(override) for override in swept]
    for override in parsed:
        if override.is_interval_sweep():
            raise InputError(f"{override.input_line} has no finite grid. List values, or add search=custom.")
    sizes = (
        len(list(islice(override.sweep_iterator(), MAX_JOBS + 1)))
        for override in parsed
        if override.is_range_sweep()
    )
    if math.prod(sizes) > MAX_JOBS:
        raise InputError(f"The grid has over {MAX_JOBS:,} jobs. Narrow it, or use search=custom.")
    axes = [
        [f"{each.get_key_element()}={value}" for value in each.sweep_string_iterator()] for each in parsed
    ]
    return [list(combination) for combination in product(*axes)]


def _check(
    launcher: Launcher, fixed: list[str], combinations: list[list[str]]
) -> tuple[RunOptions, Tracking]:
    """Stop at once if no job's config is valid, as after a misspelt key."""
    errors = []
    for values in combinations:
        try:
            return build_experiment(composed([*fixed, *values], launcher.config_dirs))[1:]
        except InputError as error:
            errors.append(error)
    raise errors[0]


def run_grid(launcher: Launcher, fixed: list[str], swept: list[str]) -> Result:
    """Run a job for each combination of the `swept` overrides, and rank them."""
    combinations = _combinations(swept)
    options, tracking = _check(launcher, fixed, combinations)
    out = launcher.out
    names = [" ".join(value.lstrip("+") for value in values) or "the one job" for values in combinations]
    jobs = [Job([*fixed, *values], out / str(i), names[i]) for i, values in enumerate(combinations)]
    log.info("A grid of %d jobs, %d at a time.", len(jobs), launcher.width)
    title = options.name or f"grid: {' '.join(override.lstrip('+') for override in swept)}"
    with tracked(title, "grid", tracking) as run:
        run.tags({"overrides": shlex.join([*fixed, *swept])})
        outcomes = launcher.launch(jobs, run.id)
        chosen = _common_measure([outcome.summary for outcome in outcomes if outcome.summary])
        measure = chosen["metric"]
        rows = [_row(job, outcome, measure) for job, outcome in zip(jobs, outcomes, strict=True)]
        found = configurations(combinations, rows)
        repeated = len(found) < len(rows)
        synthetic = any(outcome.summary.get("synthetic") for outcome in outcomes)
        plot_curve(found, measure, synthetic, out / "plots" / "curve.png")
        rows, points = _ranked(rows), _ranked([each.row for each in found])
        n_failed = sum(row["status"] != "finished" for row in rows)
        write_csv(out / "ranking.csv", pd.DataFrame(rows))
        write_csv(out / "configurations.csv", pd.DataFrame(points))
        result = {"run_id": run.id, "n_failed": n_failed, **chosen, "jobs": rows, "configurations": points}
        write_result(out, result)
        run.params({"n_jobs": len(rows), "n_failed": n_failed})
        log_table(run, "ranking", points if repeated else rows)
        run.files(*(out / name for name in ("ranking.csv", "result.json", "plots")))
    if n_failed:
        run.end("FAILED")
    report = _report(points, chosen, repeated)
    report += ["On synthetic data."] if synthetic else []
    report += [f"The curve: {path}" for path in plots_in(out)]
    if len(points) > 1:
        report.append(
            "These are test scores: the top one is flattered by being chosen. To choose, use search=."
        )
    return result_in(out, report, points if repeated else rows, plots_in(out), passed=not n_failed)


def _ranked(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return sorted(rows, key=lambda row: -2 if row["score"] is None else row["score"], reverse=True)


def _report(rows: list[dict[str, Any]], chosen: dict[str, str], repeated: bool) -> Report:
    measure, lines = chosen["metric"], []
    for rank, row in enumerate(rows, 1):
        last = row["n_seeds"] if repeated else row["run_id"] or row["out"]
        score = format_score(measure, row["score"], row["seed_std" if repeated else "score_std"])
        lines.append(
            [rank, row["name"], score, last if row["status"] == "finished" else f"FAILED: {row['error']}"]
        )
    if repeated:
        header, note = ["configuration", "seeds"], "the mean over seeds, ± their standard deviation"
    elif measure == "accuracy" or get_metric(measure).uses_probabilities:
        header, note = ["job", "run"], "the mean over folds, ± their standard deviation"
    else:
        header, note = ["job", "run"], "over all test trials, ± the standard deviation over folds"
    table = TextTable(["rank", header[0], axis_title(measure), header[1]], lines)
    return [table, *explain_metric_choice(chosen), f"{capitalised_title(measure)} is {note}."]


def _common_measure(summaries: list[RunSummary]) -> dict[str, str]:
    used = {summary["metric"]: summary["metric_reason"] for summary in summaries}
    if len(used) > 1:
        used = {"balanced_accuracy": "the jobs differ in their own"}
    measure, why = next(iter(used.items()), ("accuracy", "no job finished"))
    return {"metric": measure, "metric_reason": why}


def _row(job: Job, outcome: Outcome, measure: str) -> dict[str, Any]:
    found = {key: outcome.summary.get(key) for key in ("accuracy", "accuracy_std", "run_id")}
    return {
        "name": job.name,
        "status": outcome.status,
        **found,
        "error": outcome.message,
        "out": str(job.out),
        "score": outcome.summary.get(measure),
        "score_std": outcome.summary["score_std"] if outcome.summary.get("metric") == measure else None,
    }
