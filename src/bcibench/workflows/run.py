"""`bcibench run`: train and test one experiment, and record it in an output folder and in MLflow.

`bcibench run` does this once, and a grid, a search or a reproduced table does it for each of their
experiments. A run is one such experiment as MLflow records it, not a run of an EEG session.

Three forms of the same experiment appear here:

- the config is the nested dictionary that Hydra composed from the YAML files and the user's overrides,
  which are arguments such as "model=eegnet";
- the `Experiment` has the objects that the config describes: dataset, preprocessing, model and so on;
- the `Plan` adds the loaded trials and their division into folds, and is ready to be trained.
"""

import logging
import re
import shlex
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bcibench.config.building import build_experiment, fill_in_defaults, format_yaml, list_step_names
from bcibench.config.overrides import get_override_key
from bcibench.config.unused_options import collect_unused_warnings
from bcibench.evaluation.experiment import Experiment, Plan, make_plan
from bcibench.evaluation.observer import Observer, ProgressBar
from bcibench.evaluation.predictions import read_predictions
from bcibench.evaluation.summary import RunSummary
from bcibench.reports.result import Result, TextTable
from bcibench.reports.run_report import build_run_report
from bcibench.tracking.runs import Run, start_tracked_run
from bcibench.utils.digests import digest_json
from bcibench.utils.files import write_text
from bcibench.workflows.output import build_result, list_plot_files, make_output_folder, warn
from bcibench.workflows.tracked_evaluation import evaluate_and_record, log_plan, make_plan_title

# A run's name lists the user's overrides, except those with these keys. The name has the model and the
# dataset already, paths and events are too long, and the others say only how or where it runs.
_KEYS_LEFT_OUT_OF_NAME = re.compile(
    r"model|dataset|dataset\..*(root|pattern|events)|out|jobs|threads|fresh|(tracking|search|hydra).*"
)
_MAX_NAME_SUFFIX_LENGTH = 120

log = logging.getLogger(__name__)


def run(config: Mapping[str, Any], overrides: Sequence[str]) -> Result:
    """Train and test the experiment that a config describes. `overrides` are those it was composed with."""
    summary, out = run_tracked_experiment(config, overrides)
    return build_run_result(summary, out)


def run_tracked_experiment(
    config: Mapping[str, Any],
    overrides: Sequence[str],
    experiment: Experiment | None = None,
    observers: Sequence[Observer] | None = None,
    quiet: bool = False,
    chosen: Sequence[str] | None = None,
    role: str | None = None,
    review: Callable[[Run, RunSummary, Path], None] | None = None,
) -> tuple[RunSummary, Path]:
    """Train and test a config's experiment as one MLflow run, and write its output folder.

    Parameters
    ----------
    config : mapping
        The composed config. It is stored with the run as config.yaml.
    overrides : list of str
        The overrides that it was composed with. They are logged, and go into the run's name.
    experiment : Experiment, optional
        An experiment to run in place of the config's, as when a search has changed its protocol.
    observers : list of Observer, optional
        They are told of every finished epoch and fold. The default is a progress bar.
    quiet : bool
        For a search's many candidates: do not log the plan or the warnings, draw no plots, and stay off the
        leaderboard, which is the table of runs in `bcibench ui`.
    chosen : list of str, optional
        The overrides to warn of if they have no effect; by default all. A grid, search or table leaves out
        those that it added itself.
    role : str, optional
        What the run is within a grid, search, table or rerun, such as "trial 3 (validation)". It takes the
        place of the overrides in the run's name, and the option `name` is then not used.
    review : callable, optional
        Called with the MLflow run, the summary and the output folder, just before the run ends. It may add
        to any of them.

    Returns
    -------
    summary : RunSummary
        The content of result.json.
    out : Path
        The output folder.
    """
    # `options` are the top-level ones, such as out, jobs and final. `tracking` says where MLflow files it.
    configured_experiment, options, tracking = build_experiment(config)
    if experiment is None:
        experiment = configured_experiment
    user_overrides = overrides if chosen is None else chosen
    plan = make_checked_plan(config, user_overrides, experiment)
    out = make_output_folder(options.out, "run", plan.experiment.describe())
    if not quiet:
        announce_plan(plan)

    with start_tracked_run(
        _name_mlflow_run(plan, overrides, options.name, role), "run", tracking
    ) as mlflow_run:
        log_plan(mlflow_run, plan, {"overrides": shlex.join(overrides)}, list_step_names(config))
        config_yaml = format_yaml(fill_in_defaults(config))
        mlflow_run.text("config.yaml", config_yaml)
        if observers is None:
            observers = [ProgressBar()]
        summary = evaluate_and_record(
            mlflow_run, plan, out, options, observers, plots=not quiet, final=options.final, listed=not quiet
        )
        write_text(out / "config.yaml", config_yaml)
        if review:
            review(mlflow_run, summary, out)

    if not quiet:
        # The summary's warnings begin with those about the data, which were logged before the training.
        n_logged_warnings = len(plan.trials.warnings)
        warn(summary["warnings"][n_logged_warnings:])
    return summary, out


def make_checked_plan(config: Mapping[str, Any], overrides: Sequence[str], experiment: Experiment) -> Plan:
    """Load an experiment's trials and divide them into folds, and check for overrides without effect.

    The warnings about such overrides are put before the warnings of the plan's trials.
    """
    plan = make_plan(experiment)
    override_warnings = collect_unused_warnings(config, overrides, experiment, plan.trials)
    trials = plan.trials.changed(warnings=(*override_warnings, *plan.trials.warnings))
    return replace(plan, trials=trials)


def announce_plan(plan: Plan) -> None:
    """Log what is about to be trained, and the warnings about its data."""
    trials = plan.trials
    size = f"{len(trials)} trials of {trials.layout.n_channels} channels x {trials.layout.n_samples} samples"
    log.info("%s: %s; folds: %d", make_plan_title(plan), size, len(plan.folds))
    warn(trials.warnings)


def build_run_result(summary: RunSummary, out: Path, *extra_report: str | TextTable) -> Result:
    """Build the `Result` of a finished run. `extra_report` is printed after the usual report."""
    predictions = read_predictions(out / "predictions.csv")
    report = [*build_run_report(summary), *extra_report]
    return build_result(out, report, summary["folds"], list_plot_files(out), predictions)


def _name_mlflow_run(
    plan: Plan, overrides: Sequence[str], requested_name: str | None, role: str | None
) -> str:
    """Name a run, as in "EEGNet on physionet #3fa9 training.epochs=5".

    A `requested_name` is used as it is, unless there is a `role`. The four characters after "#" are a hash of
    the data and of the experiment's settings, apart from the seed and the metric. They let the user see at a
    glance which runs are repeats of one configuration.
    """
    if requested_name and not role:
        return requested_name
    experiment = plan.experiment
    short_hash = digest_json({**experiment.describe(), "seed": None}, plan.trials.fingerprint)[:4]
    name = f"{experiment.model.title} on {experiment.dataset.title} #{short_hash}"

    changes = [
        override.lstrip("+")  # Hydra's prefix for adding a key
        for override in overrides
        if not _KEYS_LEFT_OUT_OF_NAME.fullmatch(get_override_key(override))
    ]
    suffix = textwrap.shorten(role or " ".join(changes), _MAX_NAME_SUFFIX_LENGTH, placeholder=" ...")
    return f"{name} {suffix}" if suffix else name
