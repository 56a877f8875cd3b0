"""Evaluating an experiment while recording it in MLflow, as one run with a child run for each fold.

`bcibench.evaluation` trains and tests, and knows nothing of MLflow. `bcibench.tracking` writes to MLflow, and
knows nothing of training. This file joins the two for `run.py` and `audit.py`.

A `Plan` is an experiment together with its loaded trials and their folds. A `Run` is an open MLflow run. If
tracking is off, it is a stand-in that records nothing, so the code here need not check. A decoder is a
trained model with its preprocessing, and an epoch is one pass of training, not a stretch of EEG. `RunSummary`
lists the keys of a run's `summary`.
"""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bcibench.evaluation.code_digest import list_part_classes
from bcibench.evaluation.experiment import Plan
from bcibench.evaluation.final_decoder import train_final_decoder
from bcibench.evaluation.fold_result import FoldResult
from bcibench.evaluation.observer import Observer, ObserverGroup
from bcibench.evaluation.runner import Execution, evaluate
from bcibench.evaluation.summary import RunSummary
from bcibench.metrics.scoring import compute_all_scores, score_by
from bcibench.reports.run_report import write_run
from bcibench.reports.tables import escape_markdown
from bcibench.tracking.environment import describe_environment
from bcibench.tracking.leaderboard import LISTED_TAG
from bcibench.tracking.mlflow_model import log_model
from bcibench.tracking.records import (
    key_steps_by_name,
    log_dataset,
    log_table,
    make_short_titles,
    select_logged_metrics,
)
from bcibench.tracking.runs import Run
from bcibench.training.progress import EpochRecord

# Writing to MLflow after every epoch would slow a fast training down, so epochs are collected for this long.
_FLUSH_SECONDS = 3


class FoldTracker(Observer):
    """Follows an evaluation, and logs each fold's epochs, scores and decoder to a child run of `parent`.

    The evaluation calls `begin`, `epoch`, `fold_done` and `close`. Folds are given by their index. An
    `EpochRecord` is a dict of one epoch's numbers, such as "epoch" and "train_loss".
    """

    def __init__(self, parent: Run) -> None:
        self.parent = parent
        self.children: dict[int, Run] = {}
        """By fold: its MLflow run."""
        self.waiting: dict[int, list[EpochRecord]] = defaultdict(list)
        """By fold: the epochs that have not been written to MLflow yet."""
        self.logged: dict[int, set[float]] = defaultdict(set)
        """By fold: the numbers of the epochs that have been written."""
        self.flushed_at = time.monotonic()
        """When the waiting epochs were last written."""

    def begin(self, plan: Plan) -> None:
        self.plan = plan

    def epoch(self, fold: int, record: EpochRecord) -> None:
        """Queue a finished epoch, and write the queue to MLflow if that is due."""
        self._get_or_start_child(fold)  # so that MLflow shows the fold as running from its first epoch
        self.waiting[fold].append(record)
        if time.monotonic() - self.flushed_at > _FLUSH_SECONDS:
            self.close()  # despite its name, this only writes the queue

    def fold_done(self, fold: int, result: FoldResult) -> None:
        """Log a finished fold's remaining epochs, its subjects, scores and decoder, and end its run."""
        # The queue can be dropped, since `result.history` has all of the fold's epochs, even if the fold came
        # from the cache and was not trained again.
        self.waiting.pop(fold, None)
        self._log_new_epochs(fold, result.history)

        child = self._get_or_start_child(fold)
        summary = result.summary
        child.params(
            {
                "fold": summary["fold"],
                "train_subjects": summary["train_subjects"],
                "test_subjects": summary["test_subjects"],
            }
        )
        scores = compute_all_scores(result.predictions, self.plan.trials.classes)
        metrics = select_logged_metrics(scores | dict(summary))
        # The name train_accuracy is taken by the curve over the epochs.
        metrics["final_train_accuracy"] = metrics.pop("train_accuracy")
        child.metrics(metrics)
        child.files(result.decoder)  # the decoder's folder
        if result.reused:  # it came from the cache
            child.tags({"reused": "true"})
        child.end()

    def close(self) -> None:
        """Write all waiting epochs to MLflow. The tracker can still be used afterwards."""
        while self.waiting:
            fold, records = self.waiting.popitem()
            self._log_new_epochs(fold, records)
        self.flushed_at = time.monotonic()

    def _get_or_start_child(self, fold: int) -> Run:
        if fold not in self.children:
            self.children[fold] = self.parent.child(f"fold {fold}: {self.plan.folds[fold].name}", "fold")
        return self.children[fold]

    def _log_new_epochs(self, fold: int, records: list[EpochRecord]) -> None:
        """Write those of a fold's epochs that MLflow does not have yet."""
        new_records = [record for record in records if record["epoch"] not in self.logged[fold]]
        self.logged[fold].update(record["epoch"] for record in new_records)
        self._get_or_start_child(fold).epochs(new_records)


def make_plan_title(plan: Plan) -> str:
    """Describe a plan in one line, such as "EEGNet on physionet (10 subjects, 2 classes), seed 0"."""
    experiment = plan.experiment
    n_subjects = len(plan.trials.subjects())
    size = f"{n_subjects} {'subject' if n_subjects == 1 else 'subjects'}, {len(plan.trials.classes)} classes"
    description = f"{experiment.model.title} on {experiment.dataset.title} ({size}), seed {experiment.seed}"
    if experiment.shuffle_labels:
        description += ", shuffled labels"
    return description


def log_plan(run: Run, plan: Plan, tags: Mapping[str, Any] | None = None, steps: Sequence[str] = ()) -> None:
    """Log what is known before training to an MLflow run: the settings, the dataset, and any extra `tags`.

    `steps` are the names of the preprocessing steps in the user's config. Each step's options are logged
    under its name, as in preprocessing.notch.frequency.
    """
    description = plan.experiment.describe()
    run.params(key_steps_by_name(description, steps))
    run.params(make_short_titles(description))
    data_tags = {
        "data.fingerprint": plan.trials.fingerprint,  # a hash that changes whenever the trials do
        "data.synthetic": str(plan.experiment.dataset.synthetic).lower(),
    }
    run.tags({**data_tags, **(tags or {})})
    log_dataset(run, description, plan.data_facts)


def evaluate_and_record(
    run: Run,
    plan: Plan,
    out: Path,
    execution: Execution | None = None,
    observers: Sequence[Observer] = (),
    plots: bool = True,
    final: bool = False,
    listed: bool = True,
) -> RunSummary:
    """Train and test every fold of a plan, and record the results in a folder and in an MLflow run.

    Parameters
    ----------
    run : Run
        The open MLflow run. The caller ends it.
    plan : Plan
        What to train and test.
    out : Path
        The folder for result.json, predictions.csv, the decoders and the plots.
    execution : Execution, optional
        How many processes and threads to use, and whether folds may come from the cache.
    observers : list of Observer
        They are told of every finished epoch and fold, as a progress bar is.
    plots : bool
        Whether to draw the plots.
    final : bool
        Whether to train one more decoder afterwards, on all trials. That is the "final" decoder.
    listed : bool
        Whether the run gets a row on the leaderboard of `bcibench ui`, a table of its subjects' scores, and
        an MLflow model.

    Returns
    -------
    RunSummary
        The content of result.json.
    """
    evaluation = evaluate(plan, execution, ObserverGroup([FoldTracker(run), *observers]))
    final_summary = None
    if final:
        final_summary = train_final_decoder(evaluation, execution or Execution(), ObserverGroup(observers))
    environment = describe_environment(list_part_classes(plan.experiment))
    summary = write_run(evaluation, out, run.id, plots, final_summary, environment)

    run.metrics(select_logged_metrics(summary))
    if final:
        run.files(out / "decoder")
    run.tags(_make_result_tags(summary, listed, final))
    run.files(out / "result.json", out / "predictions.csv", out / "plots")
    log_table(run, "folds", pd.DataFrame(summary["folds"]).drop(columns="decoder"))
    if listed:
        metric = summary["metric"]
        subject_scores = score_by(evaluation.predictions, "subject", metric)
        log_table(run, "subjects", {"subject": subject_scores.index, metric: subject_scores.to_numpy()})
        log_decoder_as_model(run, summary)
    return summary


def _make_result_tags(summary: RunSummary, is_listed: bool, has_final_decoder: bool) -> dict[str, str]:
    """Make the MLflow tags of a finished run, by which it can be filtered and its decoder found."""
    tags = {
        "uses_unlabelled_test_data": str(summary["uses_unlabelled_test_data"]).lower(),
        "uses_earlier_test_labels": str(summary["uses_earlier_test_labels"]).lower(),
        "metric": summary["metric"],
        LISTED_TAG: str(is_listed).lower(),
    }
    if summary["warnings"]:
        # MLflow shows this tag as the run's description.
        tags["mlflow.note.content"] = "\n".join(f"- {escape_markdown(text)}" for text in summary["warnings"])
    if has_final_decoder:
        tags["final"] = "true"
    return tags


def log_decoder_as_model(run: Run, summary: RunSummary) -> None:
    """Log the run's final decoder as its MLflow model, or the first fold's decoder if there is none."""
    if "final" in summary:
        log_model(run, Path(summary["final"]["decoder"]), "all trials")
    else:
        log_model(run, Path(summary["folds"][0]["decoder"]), "fold 0")
