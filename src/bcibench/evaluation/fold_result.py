"""Training and testing one fold, saving its result in a folder, and reading that result back.

The folder lies in the cache. It is how a worker process hands its result over, and how a repeated or
interrupted run reuses the folds that are finished. It holds:

    decoder/          the trained Decoder: the model with its preprocessing
    predictions.csv   the predictions for the test trials; `predictions.py` lists its columns
    fold.json         the scores, the training history, and checksums of the files above; written last
    checkpoints/      the state of a network's training, for as long as the fold is unfinished

A `Plan` is an experiment with its trials and folds. A fold's `train`, `valid` and `test`, and for fine-tuning
its `tune` and `tune_valid`, are row numbers in those trials. An epoch is one pass of training, not a trial.
"""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from bcibench.data.trials import Trials
from bcibench.errors import InputError
from bcibench.evaluation.experiment import Plan
from bcibench.evaluation.predictions import make_prediction_table, pick_predicted_classes, read_predictions
from bcibench.evaluation.summary import FoldSummary
from bcibench.metrics.registry import METRICS, compute_score
from bcibench.metrics.scoring import is_correct
from bcibench.training.progress import EpochRecord
from bcibench.utils.digests import derive_seed, digest_file
from bcibench.utils.files import read_json, write_csv, write_json

if TYPE_CHECKING:
    from bcibench.evaluation.fitting import Fitter

_FORMAT_VERSION = 1  # of fold.json


@dataclass(frozen=True)
class FoldResult:
    """A finished fold, as read from its folder."""

    summary: FoldSummary
    """The fold's entry in `folds` of result.json. `summary.py` explains its keys."""
    predictions: pd.DataFrame
    """The fold's rows of predictions.csv."""
    history: list[EpochRecord]
    """The scores of each epoch. It is empty for a classical model."""
    decoder: Path
    """The folder of the fold's Decoder."""
    reused: bool = False
    """Whether an earlier run trained this fold."""
    rejected_rows: tuple[int, ...] = ()
    """The trials that `preprocessing=reject` kept out of its training, wholly or some of their crops."""


def read_fold(folder: Path, reused: bool) -> FoldResult | None:
    """Read a fold's result, or return None if the fold is unfinished or its files are damaged.

    `reused` is only passed on into the result, since the folder does not say which run wrote it.
    """
    try:
        content = read_json(folder / "fold.json")
        if content["checksums"] != _compute_checksums(folder):
            return None
        predictions = read_predictions(folder / "predictions.csv")
        rejected_rows = tuple(content.get("rejected_rows", ()))
        return FoldResult(
            content["summary"], predictions, content["history"], folder / "decoder", reused, rejected_rows
        )
    except (InputError, OSError, KeyError):
        return None


def run_fold(
    plan: Plan,
    index: int,
    folder: Path,
    threads: int,
    on_epoch: Callable[[EpochRecord], None],
    watch: bool = False,
) -> None:
    """Train and test the plan's fold number `index`, and save the result in `folder` for `read_fold`.

    `on_epoch` is called with the scores of each epoch. With `watch`, those include scores on the fold's
    test trials. Under `protocol=finetune` the fold is tested twice: before and after fine-tuning.
    """
    from bcibench.decoder.adaptation import predict_in_recorded_order
    from bcibench.decoder.saving import save_decoder
    from bcibench.evaluation.fitting import Fitter
    from bcibench.training.devices import configure_computation

    if plan.experiment.shuffle_labels:
        plan = shuffle_training_labels(plan, index)
    experiment = plan.experiment
    tuning = experiment.tuning  # the options of protocol=finetune, or None
    trials = plan.trials
    fold = plan.folds[index]
    fitter = Fitter(derive_seed(experiment.seed, index), folder / "checkpoints", on_epoch)
    with configure_computation(threads):
        decoder = fitter.fit(plan, fold, watch)
        if tuning:
            probabilities_before = predict_in_recorded_order(decoder, trials, fold.test, lr=None)
            training = experiment.training.for_tuning(tuning.epochs, tuning.lr)
            decoder = fitter.tune(
                decoder, trials, fold, training, tuning.freeze, experiment.augmentation, experiment.target
            )
        # With `online_lr`, a copy of the model learns from each test trial's label after predicting it.
        shown_trials = _shuffle_test_labels(plan, index) if experiment.shuffle_labels else trials
        online_lr = experiment.training.online_lr
        probabilities = predict_in_recorded_order(decoder, shown_trials, fold.test, online_lr)

    predictions = make_prediction_table(trials, fold.test, plan.crops, probabilities)
    predictions.insert(0, "fold", index)
    n_parameters = decoder.predictor.size
    summary = _summarise_fold(plan, index, predictions, probabilities, fitter, n_parameters)
    if tuning:
        predictions["predicted_before"] = pick_predicted_classes(probabilities_before, trials.classes)
        summary["accuracy_before"] = (predictions["predicted_before"] == predictions["label"]).mean()
        summary |= _compute_other_metrics(plan, index, probabilities_before, suffix="_before")
        summary["n_tune"] = len(fold.tune) * plan.crops.scored_per_trial

    shutil.rmtree(folder / "decoder", ignore_errors=True)
    save_decoder(decoder, folder / "decoder")
    write_csv(folder / "predictions.csv", predictions)
    content = {
        "format_version": _FORMAT_VERSION,
        "summary": summary,
        "history": fitter.history,
        "rejected_rows": sorted(fitter.rejected_rows),
        "checksums": _compute_checksums(folder),
    }
    write_json(folder / "fold.json", content)
    shutil.rmtree(folder / "checkpoints", ignore_errors=True)


def shuffle_training_labels(plan: Plan, index: int) -> Plan:
    """Return a copy of the plan for the control `shuffle_labels=true` in the fold number `index`.

    The labels are shuffled within each set of trials that the fold trains or validates on. Its test trials
    keep their true labels, so the score should fall to chance unless labels reach the model some other way.
    """
    fold = plan.folds[index]
    table = plan.trials.table.copy()
    rng = np.random.default_rng(derive_seed(plan.experiment.seed, "labels", index))
    for rows in (fold.train, fold.valid, fold.tune, fold.tune_valid):
        table.loc[rows, "label"] = rng.permutation(table.loc[rows, "label"].to_numpy())
    return Plan(plan.experiment, plan.trials.changed(table=table), plan.folds, plan.crops)


def _shuffle_test_labels(plan: Plan, index: int) -> Trials:
    """Shuffle the labels that a fold's model is shown during its test, for `shuffle_labels=true`.

    With `training.online_lr`, it would otherwise learn the true classes there. It is scored on the true ones.
    """
    rows = plan.folds[index].test
    table = plan.trials.table.copy()
    rng = np.random.default_rng(derive_seed(plan.experiment.seed, "test labels", index))
    table.loc[rows, "label"] = rng.permutation(table.loc[rows, "label"].to_numpy())
    return plan.trials.changed(table=table)


def _summarise_fold(
    plan: Plan,
    index: int,
    predictions: pd.DataFrame,
    probabilities: np.ndarray,
    fitter: "Fitter",
    n_parameters: int,
) -> FoldSummary:
    """Make the fold's entry in result.json, without the keys that fine-tuning adds."""
    trials = plan.trials
    fold = plan.folds[index]
    accuracy = is_correct(predictions).mean()
    # `scored_per_trial` is 1, unless trials are cut into pieces that are scored alone. Each then counts.
    return {
        "fold": index,
        "name": fold.name,
        "accuracy": accuracy,
        **_compute_other_metrics(plan, index, probabilities),
        "train_accuracy": fitter.train_accuracy,
        "test_minus_train": accuracy - fitter.train_accuracy,
        "train_subjects": convert_numeric_subjects(trials.subjects(fold.train)),
        "valid_subjects": convert_numeric_subjects(trials.subjects(fold.valid)),
        "test_subjects": convert_numeric_subjects(trials.subjects(fold.test)),
        "n_train": len(fold.train) * plan.crops.scored_per_trial,
        "n_trained": fitter.n_trained,
        "n_valid": len(fold.valid) * plan.crops.scored_per_trial,
        "n_test": len(predictions),
        "n_purged": fold.purged,
        "n_rejected": fitter.n_rejected,
        "n_parameters": n_parameters,
        "input_scale": fitter.input_scale,
        "epochs": len(fitter.history),
        "train_seconds": fitter.seconds,
    }


def _compute_other_metrics(
    plan: Plan, index: int, probabilities: np.ndarray, suffix: str = ""
) -> FoldSummary:
    """Score a fold's test `probabilities` (predictions, classes) by every metric but accuracy.

    The keys are the metrics' names followed by `suffix`. A metric that is not defined has the value None.
    """
    # A trial that is cut into pieces, as by the option `dataset.slices`, may have a prediction for each.
    labels = plan.trials.labels[plan.folds[index].test].repeat(plan.crops.scored_per_trial)
    scores = {}
    for metric in METRICS:
        if metric != "accuracy":
            score = compute_score(metric, labels, probabilities)
            scores[metric + suffix] = None if np.isnan(score) else score
    return cast(FoldSummary, scores)  # for mypy: these keys come from METRICS, so FoldSummary lacks them


def convert_numeric_subjects(subjects: list[str]) -> list[int | str]:
    """Turn the subjects' names into integers where they are all digits: ["7", "ann"] gives [7, "ann"]."""
    return [int(subject) if subject.isdecimal() else subject for subject in subjects]


def _compute_checksums(folder: Path) -> list[str]:
    return [digest_file(path) for path in [folder / "predictions.csv", *sorted(folder.glob("decoder/*"))]]
