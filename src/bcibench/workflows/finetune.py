"""`bcibench finetune`: adapt a trained network to a new person by training it further on their recordings.

The network comes in a decoder, together with its channels, trial window and fitted preprocessing. The
recordings are cut into trials in the same way as the decoder's training data was. Unless `test=0`, the last
trials of each class are held out, and a copy of the decoder is trained on the others. Both the original and
the copy are then scored on the held-out trials, which shows what fine-tuning gained. The copy is saved as a
new decoder, and the original stays as it is. Only the network is trained; the preprocessing is not fitted
again.

This command is not `protocol=finetune`, which does the like within each fold of `bcibench run`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt, PositiveInt

from bcibench.data.datasets.option_types import Names
from bcibench.data.recording import Recording
from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.decoder.saving import save_decoder
from bcibench.errors import InputError
from bcibench.evaluation.fitting import Fitter
from bcibench.evaluation.predictions import make_prediction_table, pick_predicted_classes
from bcibench.metrics.formatting import format_score, metric_title
from bcibench.metrics.registry import choose_metric, compute_score
from bcibench.metrics.scoring import score_predictions
from bcibench.models.base import Share
from bcibench.protocols.base import Fold, remove_rows, select_last_trials
from bcibench.protocols.finetune import select_first_trials_per_class
from bcibench.protocols.folds import add_validation_trials
from bcibench.protocols.guard import check_fold, purge_overlaps
from bcibench.reports.result import Report, Result
from bcibench.reports.run_report import link_decoder, write_result
from bcibench.reports.tables import format_percent
from bcibench.settings import format_unused_warnings
from bcibench.tracking.mlflow_model import log_model
from bcibench.tracking.records import select_logged_metrics
from bcibench.tracking.runs import Tracking, start_tracked_run
from bcibench.training.devices import configure_computation
from bcibench.training.own_module import explain_replaced_options
from bcibench.training.own_parts import OBJECT_PREFIX
from bcibench.training.settings import Training
from bcibench.utils.files import write_csv
from bcibench.workflows.decoder_lookup import LoadedDecoder
from bcibench.workflows.options import DecoderOptions
from bcibench.workflows.output import build_result, make_output_folder, warn

_OPTIONS_LOGGED_TO_MLFLOW = {"input", "decoder", "freeze", "test", "calibration_trials", "seed"}


class FinetuneOptions(DecoderOptions):
    """The options of `finetune`."""

    input: Names
    """The new person's recording, or a list of their recordings in time order."""
    subject: str = "new"
    """The name under which the person is recorded in the fine-tuned decoder."""
    test: Share = 0.2
    """The share of each class's trials, taken from the end, on which the decoder is scored before and after
    fine-tuning. With 0, no trials are held out and nothing is scored."""
    calibration_trials: PositiveInt | None = None
    """Train on only the first so many trials of each class; null for all. The test trials stay the same."""
    freeze: NonNegativeInt = 0
    """How many layers keep their weights, counted from the input among the layers that have weights."""
    training: dict[str, Any] = {}
    """Changes to the settings that the decoder was trained with, as in training.epochs=20
    training.lr=0.001."""
    seed: int = 0
    """The random seed for the order of the batches and for dropout."""
    threads: PositiveInt = 1
    """How many CPU threads to train with."""
    tracking: Tracking = Tracking()
    """Where the run is filed in MLflow."""


class FinetuneScores(TypedDict):
    """The scores on the held-out trials, as fractions. With `test=0` they are None or absent."""

    accuracy: float | None
    """The accuracy of the fine-tuned decoder."""
    accuracy_before: float | None
    """The accuracy of the original decoder."""
    metric: NotRequired[str]
    """The metric that suits the held-out trials: accuracy, unless their classes are unbalanced."""
    score: NotRequired[float]
    """The fine-tuned decoder's score in that metric."""
    score_before: NotRequired[float]
    """The original decoder's score in that metric."""


class FinetuneFigures(FinetuneScores):
    """The scores and the counts of trials. They are in result.json, and are the one row of `Result.table`."""

    n_train: int
    """The number of trials that the decoder was fine-tuned on, without any validation trials."""
    n_test: int
    """The number of held-out trials."""
    n_rejected: int
    """How many of the `n_train` trials `preprocessing=reject` left out for their amplitude, wholly or in
    part."""


def finetune(
    loaded: LoadedDecoder, options: FinetuneOptions, recordings: Sequence[Recording] | None = None
) -> Result:
    """Train a copy of a decoder further on the files `options.input`, and save it as `out/decoder`.

    A Python caller whose inputs are in memory passes them as `recordings`. `options.input` then only gives
    their names.
    """
    decoder = loaded.decoder
    training = make_finetuning_settings(decoder, options)
    if recordings:
        trials = _cut_recordings(decoder, options, recordings)
    else:
        # A generator, so that each file is read only when its turn comes.
        recordings_from_files = (options.read_input(loaded, name) for name in options.input)
        trials = _cut_recordings(decoder, options, recordings_from_files)
    warn(trials.warnings)
    fold = _split_trials(trials, options.test, training.validation, options.calibration_trials)
    out = make_output_folder(options.out, "finetune")
    _refuse_to_overwrite_original(options.decoder, out)

    decoder_folder = out / "decoder"
    with (
        start_tracked_run(f"finetune to {options.subject}", "finetune", options.tracking) as run,
        configure_computation(options.threads),
    ):
        run.params({"training": training.describe(), **options.model_dump(include=_OPTIONS_LOGGED_TO_MLFLOW)})
        run.tags({"training_run": loaded.run_id})
        fitter = Fitter(options.seed)
        tuned_decoder = fitter.tune(decoder, trials, fold, training, options.freeze)

        scores: FinetuneScores = {"accuracy": None, "accuracy_before": None}
        predictions = None
        if len(fold.test):
            scores, predictions = _score_before_and_after(decoder, tuned_decoder, trials, fold.test)
            write_csv(out / "predictions.csv", predictions)

        # A decoder's `provenance` records what it was trained and tested on. Trials are stored there as
        # digests, which are hashes of their signal.
        test_digests = trials.table["digest"].iloc[fold.test].tolist()
        provenance = replace(tuned_decoder.provenance, held_out=test_digests)
        save_decoder(tuned_decoder.changed(provenance=provenance), decoder_folder)
        link_decoder(decoder_folder, run.id)  # so that later commands can find its MLflow run

        figures: FinetuneFigures = {
            **scores,
            "n_train": len(fold.tune),
            "n_test": len(fold.test),
            "n_rejected": fitter.n_rejected,
        }
        summary = {
            "run_id": run.id,
            **figures,
            "train_accuracy": fitter.train_accuracy,
            "decoder": decoder_folder,
            "classes": decoder.classes,
            "warnings": trials.warnings,
        }
        write_result(out, summary)
        run.epochs(fitter.history)  # the learning curves
        run.metrics(select_logged_metrics(figures))
        trained_on = f"{len(fold.tune)} trials of {options.subject}, after its first training"
        log_model(run, decoder_folder, trained_on)
        run.files(decoder_folder, out / "result.json", out / "predictions.csv")
    return build_result(out, _format_report(figures, decoder_folder), [figures], predictions=predictions)


def make_finetuning_settings(decoder: Decoder, options: FinetuneOptions) -> Training:
    """Take the settings that the decoder was trained with, move them to the CPU, and add the user's changes.

    It refuses a decoder that holds no trainable network, and warns of changes that have no effect.
    """
    if not isinstance(decoder.predictor, NetworkPredictor):
        raise InputError(
            f"decoder: {decoder.predictor.describe()['model']['kind']} cannot be trained further. Fit a "
            "classical model anew with `bcibench run`; name a network of your own with model=NAME "
            "--config-dir DIR."
        )
    values = dict(Training.restore(_drop_own_parts(decoder.provenance.training, options.training)))
    values["device"] = "cpu"
    if "epochs" in options.training:
        values["steps"] = None  # a stored number of steps would take the place of the user's epochs
    training = Training.checked(values | options.training, "training")

    unused_reasons = training.unused_options() | {
        "ensemble": "fine-tuning keeps the number of networks that the decoder has",
        "online_lr": "it is for `run`; `live` and `calibrate` have online_lr",
        "checkpoint_seconds": "fine-tuning is not resumed",
    }
    reasons_by_key = {f"training.{name}": reason for name, reason in unused_reasons.items()}
    reasons_by_key |= explain_replaced_options(type(decoder.network))
    keys_set_by_user = [f"training.{name}" for name in options.training]
    warn(format_unused_warnings(reasons_by_key, keys_set_by_user))
    return training


def _drop_own_parts(stored: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Remove a user's own loss, optimiser or schedule from stored options, which hold only its name."""
    kept = {}
    for option, value in stored.items():
        if not str(value).startswith(OBJECT_PREFIX):
            kept[option] = value
        elif option not in changes:
            name = value.removeprefix(OBJECT_PREFIX)
            default = Training.model_fields[option].default
            message = (
                f"training.{option} was {name}, which a decoder does not store, so fine-tuning uses "
                f"{default}. To keep it, call bcibench.finetune(..., training={{'{option}': {name}}})."
            )
            warn([message])
    return kept


def _cut_recordings(decoder: Decoder, options: FinetuneOptions, recordings: Iterable[Recording]) -> Trials:
    """Cut each recording as the decoder's training data was cut, and join the trials in order."""
    trials_by_digest: dict[str, Trials] = {}
    warnings = []
    for name, unnamed_recording in zip(options.input, recordings, strict=True):
        recording = unnamed_recording.changed(subject=options.subject, run=name)
        digest = recording.digest()  # a hash of its signal
        if digest in trials_by_digest:
            warnings.append(f"{name} is a duplicate of an earlier input, and is used once.")
            continue
        trials = decoder.cut(recording, decoder.cues(recording, options.events))
        trials_by_digest[digest] = trials
        trained_on_input_warnings = decoder.seen_warning(recording, trials)
        warnings += [*trials.warnings, *trained_on_input_warnings]
        warnings += [f"{name}: dropped {count} trials: {reason}." for reason, count in trials.dropped.items()]

    parts = list(trials_by_digest.values())
    data = np.concatenate([part.data for part in parts])  # (trials, channels, samples)
    table = pd.concat([part.table for part in parts], ignore_index=True)
    present_classes = set(table["label"])
    for class_name in decoder.classes:
        if class_name not in present_classes:
            warnings.append(f"The input has no trial of {class_name}, so the decoder will unlearn it.")
    # The same decoder cut all parts, so any of them has the right classes, channels and rate.
    return parts[-1].changed(data=data, table=table, warnings=tuple(warnings))


def _split_trials(
    trials: Trials, test_share: float, validation_share: float, max_per_class: int | None
) -> Fold:
    """Divide the trials into those to fine-tune on (`tune`), to validate on (`tune_valid`), and to test.

    The returned `Fold` has the row numbers of each in `trials.table`. Its `train`, which stands for a
    network's first training, is empty.
    """
    table = trials.table
    if table["label"].nunique() < 2:
        raise InputError(
            f"input: all its trials are {table['label'][0]}. Fine-tuning needs two classes or more."
        )
    no_rows = np.empty(0, int)
    test_rows = select_last_trials(table, test_share, within=["label"]) if test_share else no_rows
    train_rows = select_first_trials_per_class(
        table, remove_rows(table.index, test_rows), max_per_class, who="calibration_trials: the input"
    )
    # The split is first made as an ordinary fold, so that it gets the usual protection against leakage:
    # training trials whose signal overlaps a held-out trial's are left out, and `check_fold` raises if the
    # two still share anything. That check demands test trials, so it cannot be made with test=0.
    fold = add_validation_trials(table, Fold("input", train_rows, test_rows), validation_share)
    fold = purge_overlaps(table, fold)
    if test_share:
        check_fold(table, fold, table["label"].unique())
    return Fold(fold.name, train=no_rows, test=test_rows, tune=fold.train, tune_valid=fold.valid)


def _refuse_to_overwrite_original(decoder_reference: str, out: Path) -> None:
    """Raise if `out/decoder` exists, and is or lies within the folder that `decoder=` names."""
    original_folder = Path(decoder_reference).expanduser().resolve()
    target_folder = (out / "decoder").resolve()
    if target_folder.exists() and target_folder.is_relative_to(original_folder):
        raise InputError(
            f"out: {out} holds the decoder to be fine-tuned, which would be lost. Choose another."
        )


def _score_before_and_after(
    original: Decoder, tuned: Decoder, trials: Trials, test_rows: np.ndarray
) -> tuple[FinetuneScores, pd.DataFrame]:
    """Score both decoders on the held-out trials.

    Returns the scores, and the tuned decoder's table of predictions with the original's as an extra column.
    """
    predictions = make_prediction_table(
        trials, test_rows, original.crops, tuned.probabilities(trials, test_rows)
    )
    probabilities_before = original.probabilities(trials, test_rows)  # (predictions, classes)
    predictions["predicted_before"] = pick_predicted_classes(probabilities_before, original.classes)
    metric, _ = choose_metric("auto", predictions["label"])
    # With the option dataset.slices, each trial is cut into pieces that are scored singly, so that there are
    # several predictions for each label.
    labels = trials.labels[test_rows].repeat(original.crops.scored_per_trial)
    scores: FinetuneScores = {
        "accuracy": (predictions["predicted"] == predictions["label"]).mean(),
        "accuracy_before": (predictions["predicted_before"] == predictions["label"]).mean(),
        "metric": metric,
        "score": score_predictions(predictions, metric),
        "score_before": compute_score(metric, labels, probabilities_before),
    }
    return scores, predictions


def _format_report(figures: FinetuneFigures, decoder_folder: Path) -> Report:
    """Make the lines to print: where the new decoder is, and its scores before and after."""
    report: Report = [f"Fine-tuned on {figures['n_train']} trials: {decoder_folder}"]
    if figures["n_rejected"]:
        report.append(f"{figures['n_rejected']} of them were rejected by amplitude.")
    if not figures["n_test"]:
        return report
    report.append(
        f"On the last {figures['n_test']} trials: {format_percent(figures['accuracy_before'])} % before, "
        f"{format_percent(figures['accuracy'])} % after."
    )
    metric = figures["metric"]
    if metric != "accuracy":
        before = format_score(metric, figures["score_before"], unit=" %")
        after = format_score(metric, figures["score"], unit=" %")
        report.append(
            f"The classes are not balanced; {metric_title(metric)} is {before} before, {after} after."
        )
    return report
