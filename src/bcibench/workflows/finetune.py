"""Adapt a decoder to a new person's recordings."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt, PositiveInt

from bcibench.data.datasets.base import Names
from bcibench.data.recording import Recording
from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.decoder.storage import save_decoder
from bcibench.errors import InputError
from bcibench.evaluation.fitting import Fitter
from bcibench.evaluation.predictions import prediction_rows, winners
from bcibench.metrics.formatting import format_score, metric_title
from bcibench.metrics.registry import choose_metric, compute_score
from bcibench.metrics.scoring import score_predictions
from bcibench.models.base import Share
from bcibench.protocols.base import Fold, last_part, without
from bcibench.protocols.finetune import first_trials_of_each_class
from bcibench.protocols.folds import with_validation
from bcibench.protocols.guard import check, purge
from bcibench.reports.result import Report, Result
from bcibench.reports.run_report import link_decoder, write_result
from bcibench.reports.tables import percent
from bcibench.settings import unused_option_warnings
from bcibench.tracking.mlflow_model import log_model
from bcibench.tracking.records import metrics_among
from bcibench.tracking.runs import Tracking, tracked
from bcibench.training.devices import computing
from bcibench.training.settings import Training
from bcibench.utils.files import write_csv
from bcibench.workflows.decoder_lookup import LoadedDecoder
from bcibench.workflows.options import DecoderOptions
from bcibench.workflows.output import output_folder, result_in, warn


class FinetuneOptions(DecoderOptions):
    """The options of `finetune`."""

    input: Names
    """A recording, or a list of them in time order."""
    subject: str = "new"
    """What to call the person in the decoder's record."""
    test: Share = 0.2
    """The last share of each class scores the decoder before and after; 0 trains on all."""
    calibration_trials: PositiveInt | None = None
    """Train on only the first so many trials of each class; null for all. The test trials stay the same."""
    freeze: NonNegativeInt = 0
    """How many of the first weighted layers stay as they are."""
    training: dict[str, Any] = {}
    """Changes to the decoder's own training, as in training.epochs=20 training.lr=0.001."""
    seed: int = 0
    """Seed of the batches and dropout."""
    threads: PositiveInt = 1
    """Threads to train with."""
    tracking: Tracking = Tracking()
    """Where the run is filed in MLflow."""


def _trials(decoder: Decoder, options: FinetuneOptions, recordings: Iterable[Recording]) -> Trials:
    parts, warnings = {}, []
    for name, recording in zip(options.input, recordings, strict=True):
        recording = recording.changed(subject=options.subject, run=name)
        if recording.digest() in parts:
            warnings.append(f"{name} is a duplicate of an earlier input, and is used once.")
            continue
        part = parts[recording.digest()] = decoder.cut(recording, decoder.cues(recording, options.events))
        warnings += [*part.warnings, *decoder.seen_warning(recording, part)]
        warnings += [f"{name}: dropped {count} trials: {reason}." for reason, count in part.dropped.items()]
    data = np.concatenate([part.data for part in parts.values()])
    table = pd.concat([part.table for part in parts.values()], ignore_index=True)
    warnings += [
        f"The input has no trial of {name}, so the decoder will unlearn it."
        for name in decoder.classes
        if name not in set(table["label"])
    ]
    return part.changed(data=data, table=table, warnings=tuple(warnings))


def _split(trials: Trials, share: float, validation: float, limit: int | None) -> Fold:
    table = trials.table
    if table["label"].nunique() < 2:
        raise InputError(
            f"input: all its trials are {table['label'][0]}. Fine-tuning needs two classes or more."
        )
    test = last_part(table, share, ["label"]) if share else np.empty(0, int)
    train = first_trials_of_each_class(
        table, without(table.index, test), limit, "calibration_trials: the input"
    )
    fold = purge(table, with_validation(table, Fold("input", train, test), validation))
    if share:
        check(table, fold, table["label"].unique())
    return Fold(fold.name, np.empty(0, int), test, tune=fold.train, tune_valid=fold.valid)


def finetune(
    found: LoadedDecoder, options: FinetuneOptions, recordings: Sequence[Recording] | None = None
) -> Result:
    """Train a copy of the decoder further on `recordings`, or else on the files `options.input`."""
    decoder = found.decoder
    training = finetuning_settings(decoder, options)
    trials = _trials(
        decoder, options, recordings or (options.read_input(found, name) for name in options.input)
    )
    warn(trials.warnings)
    fold = _split(trials, options.test, training.validation, options.calibration_trials)
    out = output_folder(options.out, "finetune")
    source, target = Path(options.decoder).expanduser().resolve(), (out / "decoder").resolve()
    if target.exists() and target.is_relative_to(source):
        raise InputError(
            f"out: {out} holds the decoder to be fine-tuned, which would be lost. Choose another."
        )

    with (
        tracked(f"finetune to {options.subject}", "finetune", options.tracking) as run,
        computing(options.threads),
    ):
        given = options.model_dump(
            include={"input", "decoder", "freeze", "test", "calibration_trials", "seed"}
        )
        run.params({"training": training.describe(), **given})
        run.tags({"training_run": found.run_id})
        fitter = Fitter(options.seed)
        tuned = fitter.tune(decoder, trials, fold, training, options.freeze)
        scores: dict[str, Any] = {"accuracy": None, "accuracy_before": None}
        rows = None
        if len(fold.test):
            rows = prediction_rows(trials, fold.test, decoder.crops, tuned.probabilities(trials, fold.test))
            rows["predicted_before"] = winners(decoder.probabilities(trials, fold.test), decoder.classes)
            scores["accuracy"] = (rows["predicted"] == rows["label"]).mean()
            scores["accuracy_before"] = (rows["predicted_before"] == rows["label"]).mean()
            measure = choose_metric("auto", rows["label"])[0]
            labels = trials.labels[fold.test].repeat(decoder.crops.scored_per_trial)
            scores |= {"metric": measure, "score": score_predictions(rows, measure)}
            scores["score_before"] = compute_score(measure, labels, decoder.probabilities(trials, fold.test))
            write_csv(out / "predictions.csv", rows)
        held_out = trials.table["digest"].iloc[fold.test].tolist()
        save_decoder(tuned.changed(provenance=replace(tuned.provenance, held_out=held_out)), out / "decoder")
        link_decoder(out / "decoder", run.id)
        scores |= {"n_train": len(fold.tune), "n_test": len(fold.test), "n_rejected": fitter.n_rejected}
        facts = {"decoder": out / "decoder", "classes": decoder.classes, "warnings": trials.warnings}
        write_result(out, {"run_id": run.id, **scores, "train_accuracy": fitter.train_accuracy, **facts})
        run.epochs(fitter.history)
        run.metrics(metrics_among(scores))
        log_model(
            run, out / "decoder", f"{len(fold.tune)} trials of {options.subject}, after its first training"
        )
        run.files(out / "decoder", out / "result.json", out / "predictions.csv")
    report: Report = [f"Fine-tuned on {len(fold.tune)} trials: {out / 'decoder'}"]
    if fitter.n_rejected:
        report.append(f"{fitter.n_rejected} of them were rejected by amplitude.")
    if len(fold.test):
        report.append(
            f"On the last {len(fold.test)} trials: {percent(scores['accuracy_before'])} % before, "
            f"{percent(scores['accuracy'])} % after."
        )
        if measure != "accuracy":
            before, after = (
                format_score(measure, scores[key], unit=" %") for key in ("score_before", "score")
            )
            report.append(
                f"The classes are not balanced; {metric_title(measure)} is {before} before, {after} after."
            )
    return result_in(out, report, [scores], predictions=rows)


def finetuning_settings(decoder: Decoder, options: FinetuneOptions) -> Training:
    """The decoder's own training, on the CPU, with the user's changes."""
    if not isinstance(decoder.predictor, NetworkPredictor):
        raise InputError(
            f"decoder: {decoder.predictor.describe()['model']['kind']} cannot be trained further. Fit a "
            "classical model anew with `bcibench run`; name a network of your own with model=NAME "
            "--config-dir DIR."
        )
    stored = Training.restore(decoder.provenance.training)
    steps = {"steps": None} if "epochs" in options.training else {}
    training = Training.checked({**dict(stored), "device": "cpu", **steps, **options.training}, "training")
    unused = training.unused_options() | {
        "ensemble": "the decoder keeps its members",
        "online_lr": "it is for `run`; `live` and `calibrate` have online_lr",
        "checkpoint_seconds": "fine-tuning is not resumed",
    }
    warn(
        unused_option_warnings(
            {f"training.{k}": why for k, why in unused.items()}, [f"training.{k}" for k in options.training]
        )
    )
    return training
