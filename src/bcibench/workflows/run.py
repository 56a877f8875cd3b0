"""One tracked run from a composed config: what `run` does once and a sweep does many times."""

import logging
import re
import shlex
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bcibench.config.building import as_yaml, build_experiment, resolved, step_names
from bcibench.config.overrides import key_of
from bcibench.config.unused import unused_warnings
from bcibench.evaluation.experiment import Experiment, Plan, make_plan
from bcibench.evaluation.observer import Observer, ProgressBar
from bcibench.evaluation.predictions import read_predictions
from bcibench.evaluation.summary import RunSummary
from bcibench.reports.result import Result, TextTable
from bcibench.reports.run_report import run_report
from bcibench.tracking.runs import Run, tracked
from bcibench.utils.digests import json_digest
from bcibench.utils.files import write_text
from bcibench.workflows.output import output_folder, plots_in, result_in, warn
from bcibench.workflows.tracked_evaluation import evaluate_into, log_plan, run_name

_NOT_IN_NAMES = re.compile(
    r"model|dataset|dataset\..*(root|pattern|events)|out|jobs|threads|fresh|(tracking|search|hydra).*"
)
log = logging.getLogger(__name__)


def run(config: Mapping[str, Any], overrides: Sequence[str]) -> Result:
    """Train and test the experiment that `overrides` were composed into."""
    return result_of(*run_config(config, overrides))


def result_of(summary: RunSummary, out: Path, *more: str | TextTable) -> Result:
    predictions = read_predictions(out / "predictions.csv")
    return result_in(out, [*run_report(summary), *more], summary["folds"], plots_in(out), predictions)


def checked_plan(config: Mapping[str, Any], overrides: Sequence[str], experiment: Experiment) -> Plan:
    """The plan, whose warnings begin with the settings that have no effect."""
    plan = make_plan(experiment)
    unused = unused_warnings(config, overrides, experiment, plan.trials)
    return replace(plan, trials=plan.trials.changed(warnings=(*unused, *plan.trials.warnings)))


def announce(plan: Plan) -> None:
    """Log what is about to be trained, and the warnings about its data."""
    trials, layout = plan.trials, plan.trials.layout
    size = f"{len(trials)} trials of {layout.n_channels} channels x {layout.n_samples} samples"
    log.info("%s: %s; folds: %d", run_name(plan), size, len(plan.folds))
    warn(trials.warnings)


def run_config(
    config: Mapping[str, Any],
    overrides: Sequence[str],
    experiment: Experiment | None = None,
    observers: Sequence[Observer] | None = None,
    quiet: bool = False,
    chosen: Sequence[str] | None = None,
    role: str | None = None,
    review: Callable[[Run, RunSummary, Path], None] | None = None,
) -> tuple[RunSummary, Path]:
    """Run a config under MLflow, and return the content of result.json and its folder.

    `experiment` replaces the config's. A `quiet` run says nothing, draws no plots and is not on the
    leaderboard. `chosen` are the overrides that came from the user, if not all did. `role` is its name
    within a sweep. `review` may add to the summary before the run ends.
    """
    configured, options, tracking = build_experiment(config)
    plan = checked_plan(config, overrides if chosen is None else chosen, experiment or configured)
    out = output_folder(options.out, "run", plan.experiment.describe())
    if not quiet:
        announce(plan)
    with tracked(_name(plan, overrides, options.name, role), "run", tracking) as run:
        log_plan(run, plan, {"overrides": shlex.join(overrides)}, step_names(config))
        text = as_yaml(resolved(config))
        run.text("config.yaml", text)
        observers = [ProgressBar()] if observers is None else observers
        summary = evaluate_into(
            run, plan, out, options, observers, not quiet, options.final, listed=not quiet
        )
        write_text(out / "config.yaml", text)
        if review:
            review(run, summary, out)
    if not quiet:
        warn(summary["warnings"][len(plan.trials.warnings) :])
    return summary, out


def _name(plan: Plan, overrides: Sequence[str], given: str | None, role: str | None) -> str:
    """Model, data, a mark that only repeats of one configuration share, and what the user changed."""
    if given and not role:
        return given
    experiment = plan.experiment
    mark = json_digest({**experiment.describe(), "seed": None}, plan.trials.fingerprint)[:4]
    changes = " ".join(line.lstrip("+") for line in overrides if not _NOT_IN_NAMES.fullmatch(key_of(line)))
    told = textwrap.shorten(role or changes, 120, placeholder=" ...")
    return " ".join(
        filter(None, [f"{experiment.model.title} on {experiment.dataset.title}", f"#{mark}", told])
    )
