"""Running one fold into a folder, from which a later attempt can take it."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from bcibench.errors import InputError
from bcibench.evaluation.experiment import Plan
from bcibench.evaluation.predictions import prediction_rows, read_predictions, winners
from bcibench.evaluation.summary import FoldSummary
from bcibench.metrics.registry import METRICS, compute_score
from bcibench.metrics.scoring import is_correct
from bcibench.training.progress import Record
from bcibench.utils.digests import derived_seed, file_digest
from bcibench.utils.files import read_json, write_csv, write_json

_FORMAT_VERSION = 1


@dataclass(frozen=True)
class FoldResult:
    summary: FoldSummary
    """The fold's entry in result.json."""
    predictions: pd.DataFrame
    history: list[Record]
    decoder: Path
    reused: bool = False


def as_numbers(subjects: list[str]) -> list[int | str]:
    return [int(subject) if subject.isdecimal() else subject for subject in subjects]


def _checksums(folder: Path) -> list[str]:
    return [file_digest(path) for path in [folder / "predictions.csv", *sorted(folder.glob("decoder/*"))]]


def read_fold(folder: Path, reused: bool) -> FoldResult | None:
    """None unless the fold is finished and undamaged."""
    try:
        done = read_json(folder / "fold.json")
        if done["checksums"] != _checksums(folder):
            return None
        predictions = read_predictions(folder / "predictions.csv")
        return FoldResult(done["summary"], predictions, done["history"], folder / "decoder", reused)
    except (InputError, OSError, KeyError):
        return None


def shuffle_training_labels(plan: Plan, index: int) -> Plan:
    """Permute the labels of all that trains, and of nothing that tests."""
    fold, table = plan.folds[index], plan.trials.table.copy()
    rng = np.random.default_rng(derived_seed(plan.experiment.seed, "labels", index))
    for rows in (fold.train, fold.valid, fold.tune, fold.tune_valid):
        table.loc[rows, "label"] = rng.permutation(table.loc[rows, "label"].to_numpy())
    return Plan(plan.experiment, plan.trials.changed(table=table), plan.folds, plan.crops)


def _other_metrics(
    labels: np.ndarray, probabilities: np.ndarray, suffix: str = ""
) -> dict[str, float | None]:
    """Every metric but accuracy, under its name and `suffix`. It is None where it is not defined."""
    scores = {}
    for metric in METRICS:
        if metric != "accuracy":
            score = compute_score(metric, labels, probabilities)
            scores[metric + suffix] = None if np.isnan(score) else score
    return scores


def run_fold(
    plan: Plan,
    index: int,
    folder: Path,
    threads: int,
    on_epoch: Callable[[Record], None],
    watch: bool = False,
) -> None:
    """Train and test fold `index`. `fold.json` is written last, and marks it finished."""
    from bcibench.decoder.adaptation import probabilities_in_order
    from bcibench.decoder.storage import save_decoder
    from bcibench.evaluation.fitting import Fitter
    from bcibench.training.devices import computing

    if plan.experiment.shuffle_labels:
        plan = shuffle_training_labels(plan, index)
    experiment, trials, fold = plan.experiment, plan.trials, plan.folds[index]
    fitter = Fitter(derived_seed(experiment.seed, index), folder / "checkpoints", on_epoch)
    with computing(threads):
        decoder = fitter.fit(plan, fold, watch)
        online_lr = experiment.training.online_lr
        probabilities = before = probabilities_in_order(
            decoder, trials, fold.test, None if experiment.tuning else online_lr
        )
        if tuning := experiment.tuning:
            training = experiment.training.for_tuning(tuning.epochs, tuning.lr)
            decoder = fitter.tune(
                decoder, trials, fold, training, tuning.freeze, experiment.augmentation, experiment.target
            )
            probabilities = probabilities_in_order(decoder, trials, fold.test, online_lr)
    predictions = prediction_rows(trials, fold.test, plan.crops, probabilities)
    predictions.insert(0, "fold", index)
    each = plan.crops.scored_per_trial
    labels = trials.labels[fold.test].repeat(each)
    summary: FoldSummary = {
        "fold": index,
        "name": fold.name,
        "accuracy": is_correct(predictions).mean(),
        **cast(FoldSummary, _other_metrics(labels, probabilities)),
        "train_accuracy": fitter.train_accuracy,
        "test_minus_train": is_correct(predictions).mean() - fitter.train_accuracy,
        "train_subjects": as_numbers(trials.subjects(fold.train)),
        "valid_subjects": as_numbers(trials.subjects(fold.valid)),
        "test_subjects": as_numbers(trials.subjects(fold.test)),
        "n_train": len(fold.train) * each,
        "n_valid": len(fold.valid) * each,
        "n_test": len(predictions),
        "n_purged": fold.purged,
        "n_rejected": fitter.n_rejected,
        "n_parameters": decoder.predictor.size,
        "input_scale": fitter.input_scale,
        "epochs": len(fitter.history),
        "train_seconds": fitter.seconds,
    }
    if tuning:
        predictions["predicted_before"] = winners(before, trials.classes)
        summary["accuracy_before"] = (predictions["predicted_before"] == predictions["label"]).mean()
        summary |= cast(FoldSummary, _other_metrics(labels, before, suffix="_before"))
        summary["n_tune"] = len(fold.tune) * each
    shutil.rmtree(folder / "decoder", ignore_errors=True)
    save_decoder(decoder, folder / "decoder")
    write_csv(folder / "predictions.csv", predictions)
    done = {"summary": summary, "history": fitter.history, "checksums": _checksums(folder)}
    write_json(folder / "fold.json", {"format_version": _FORMAT_VERSION, **done})
    shutil.rmtree(folder / "checkpoints", ignore_errors=True)
