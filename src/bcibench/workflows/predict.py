"""`bcibench predict`: apply a trained decoder to the trials of one recording, or of a whole dataset.

A decoder is a trained model with its channels, trial window and preprocessing. The signal is cut into trials
at the events that mark the decoder's classes, and preprocessed, just as its training data was. Each trial
gets a prediction, which is scored against the trial's event. If the decoder was trained with the option
dataset.slices, a trial is cut into pieces ("slices"), and each of those gets one. The output folder gets
predictions.csv and result.json. Nothing is trained, and nothing is logged to MLflow.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from bcibench.config.building import build_dataset
from bcibench.config.composition import compose_config
from bcibench.config.overrides import get_override_key
from bcibench.data.cleaning import forget_subjects
from bcibench.data.datasets.base import Dataset
from bcibench.data.events import EventMap
from bcibench.data.identifiers import sort_identifiers
from bcibench.data.loading import load_trials
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Recording
from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.rates import keep_trained_delay
from bcibench.errors import InputError, listing
from bcibench.evaluation.class_order import check_class_order
from bcibench.evaluation.predictions import make_prediction_table
from bcibench.metrics.below_chance import find_parts_below_chance, word_below_chance
from bcibench.metrics.formatting import axis_title, explain_metric_choice, format_score, headline_score
from bcibench.metrics.registry import choose_metric
from bcibench.metrics.scoring import is_correct, score_by, score_predictions
from bcibench.preprocessing.referencing import REFERENCE_TYPE
from bcibench.reports.result import Report, Result, TextTable
from bcibench.reports.run_report import write_result
from bcibench.reports.tables import format_percent
from bcibench.settings import format_unused_warnings
from bcibench.utils.files import write_csv
from bcibench.workflows.decoder_lookup import LoadedDecoder
from bcibench.workflows.options import DecoderOptions
from bcibench.workflows.output import build_result, make_output_folder, warn

_MAX_PRINTED_TRIALS = 20

# A trained decoder has fixed what these options of a dataset would choose.
_OPTIONS_FIXED_BY_DECODER = (
    "dataset.channels",
    "dataset.exclude_channels",
    "dataset.region",
    "dataset.window",
    "dataset.slices",
)


class PredictOptions(DecoderOptions):
    """The options of `predict`.

    To predict a whole dataset, give dataset=NAME in place of `input`, with dataset.OPTION=VALUE as for `run`.
    """

    input: str | None = None
    """The recording whose trials to predict. The decoder's channels are found in it by name."""


class PredictedDatasetFacts(TypedDict, total=False):
    """The keys that result.json has only when a whole dataset is predicted."""

    by_subject: dict[str, float]
    """Each subject's score."""
    synthetic: bool
    """Whether the data is simulated."""
    data_fingerprint: str
    """A hash that changes whenever the trials do."""


class PredictSummary(PredictedDatasetFacts):
    """The content of `predict`'s result.json."""

    accuracy: float
    """The share of the predictions that match their trial's event."""
    metric: str
    """The metric that suits these trials: accuracy, unless their classes are unbalanced."""
    metric_reason: str
    """Why that metric was chosen."""
    score: float
    """The score in that metric."""
    n_trials: int
    """The number of predictions. A slice of a trial that is scored alone counts as a trial."""
    classes: tuple[str, ...]
    """The decoder's classes."""
    dropped: dict[str, int]
    """How many trials could not be used, by reason."""
    trained_on_input: bool
    """Whether the decoder was trained on some of this data, so that the score is too optimistic."""
    warnings: list[str]
    """The warnings about the data, such as dropped trials."""


def predict(loaded: LoadedDecoder, options: PredictOptions, recording: Recording | None = None) -> Result:
    """Predict and score the trials of the file `options.input`.

    `recording` is for Python callers whose `input` is in memory and not in a file.
    """
    if options.input is None:
        raise InputError("Say what to predict: input=FILE, or dataset=NAME.")
    decoder = loaded.decoder
    if recording is None:
        recording = options.read_input(loaded, options.input).changed(run=Path(options.input).stem)
    trials = decoder.cut(recording, decoder.cues(recording, options.events))
    all_rows = np.arange(len(trials))
    predictions = make_prediction_table(trials, all_rows, decoder.crops, decoder.probabilities(trials))

    columns = ["onset", "label", "predicted", *(f"p_{name}" for name in decoder.classes)]
    first_predictions = predictions[columns].head(_MAX_PRINTED_TRIALS).round(2)
    report: Report = [TextTable(columns, first_predictions.to_numpy().tolist())]
    if len(predictions) > _MAX_PRINTED_TRIALS:
        report.append(f"... and {len(predictions) - _MAX_PRINTED_TRIALS} more in predictions.csv")

    trained_on_input_warnings = decoder.seen_warning(recording, trials)
    summary = _summarise(predictions, trials, trained_on_input_warnings, dataset_facts={})
    summary["warnings"] += _list_score_warnings(decoder, trials, all_rows, predictions, summary["metric"])
    out = _write_output(options, predictions, summary)
    return build_result(out, [*report, *_format_scores(summary)], table=predictions, predictions=predictions)


def predict_dataset(
    loaded: LoadedDecoder, options: PredictOptions, overrides: Sequence[str], config_dirs: Sequence[Path]
) -> Result:
    """Predict a dataset's trials that belong to the decoder's classes, and score each subject.

    `overrides` choose the dataset, as in ["dataset=physionet", "dataset.subjects=[1,2]"]. `config_dirs` are
    the folders of --config-dir.
    """
    _refuse_misplaced_options(options, overrides)
    decoder = loaded.decoder
    dataset = build_dataset(compose_config(overrides, config_dirs))
    _warn_of_unused_overrides(dataset, overrides)

    trials, rows = _load_trials_for_decoder(decoder, dataset, options.events)
    predictions = make_prediction_table(trials, rows, decoder.crops, decoder.probabilities(trials, rows))
    predictions.insert(0, "fold", 0)  # `compare` needs this column, as in a run's predictions

    metric, _ = choose_metric("auto", predictions["label"])
    subject_scores = score_by(predictions, "subject", metric)
    trial_counts = predictions["subject"].value_counts()[subject_scores.index]
    subject_table = pd.DataFrame(
        {"subject": subject_scores.index, "n_trials": trial_counts, "score": subject_scores}
    ).reset_index(drop=True)
    printed_rows = [
        [subject, n_trials, format_score(metric, score)]
        for subject, n_trials, score in subject_table.to_numpy()
    ]
    report: Report = [TextTable(["subject", "trials", axis_title(metric)], printed_rows)]

    dataset_facts: PredictedDatasetFacts = {
        "by_subject": subject_scores.to_dict(),
        "synthetic": dataset.synthetic,
        "data_fingerprint": trials.fingerprint,
    }
    trained_on_input_warnings = _check_for_training_data(decoder, trials.table.iloc[rows])
    summary = _summarise(predictions, trials, trained_on_input_warnings, dataset_facts)
    summary["warnings"] += _list_score_warnings(decoder, trials, rows, predictions, summary["metric"])
    out = _write_output(options, predictions, summary)
    return build_result(
        out, [*report, *_format_scores(summary)], table=subject_table, predictions=predictions
    )


def _refuse_misplaced_options(options: PredictOptions, overrides: Sequence[str]) -> None:
    """When a dataset is predicted, refuse the options for a single file and those for training."""
    file_options = sorted(options.model_fields_set & {"input", *ReadOptions.model_fields})
    if file_options:
        name = file_options[0]
        remedy = "Give one of them" if name == "input" else f"Write dataset.{name}"
        raise InputError(f"{name} does not go with dataset=. {remedy}.")
    for override in overrides:
        key = get_override_key(override)
        if key.partition(".")[0] != "dataset":
            raise InputError(f"{key} has no effect on a trained decoder. Give only dataset.OPTION.")


def _warn_of_unused_overrides(dataset: Dataset, overrides: Sequence[str]) -> None:
    """Warn of each dataset.OPTION that the user set although it has no effect here."""
    reasons = dict.fromkeys(_OPTIONS_FIXED_BY_DECODER, "the decoder takes its own channels and window")
    for name, reason in dataset.unused_options().items():
        reasons[f"dataset.{name}"] = reason
    warn(format_unused_warnings(reasons, map(get_override_key, overrides)))


def _load_trials_for_decoder(
    decoder: Decoder, dataset: Dataset, events: EventMap | None
) -> tuple[Trials, np.ndarray]:
    """Load a dataset with the decoder's channels, window and filters, and relabel it with its classes.

    Returns the trials, and the row numbers of those that belong to one of the decoder's classes. The other
    trials have no label, and are counted as dropped.
    """
    decoder_class_of = _match_classes(decoder, dataset, events)
    # `source` describes the signal before any preprocessing: its channels and sampling rate.
    # A channel that serves only as a reference is left to the step that asks for it.
    source = decoder.source
    channels = [name for row, name in enumerate(source.channels) if row not in source.rows(REFERENCE_TYPE)]
    dataset_for_decoder = dataset.changed(
        channels=channels, window=decoder.window, region=None, exclude_channels=()
    )
    signal_steps = keep_trained_delay(decoder.signal_steps, source.sfreq)
    if not _is_training_dataset(decoder, dataset):
        signal_steps = forget_subjects(signal_steps)
    trials = load_trials(dataset_for_decoder, (*signal_steps, *decoder.fitted.steps))
    decoder.check_rate(dataset.resample or trials.source.sfreq, dataset.title)

    dataset_labels = trials.table["label"]
    decoder_labels = dataset_labels.map(decoder_class_of)  # NaN where the decoder has no such class
    dropped = dict(trials.dropped)
    for class_name, count in dataset_labels[decoder_labels.isna()].value_counts().items():
        dropped[f"the decoder has no class {class_name}"] = count
    table = trials.table.assign(label=decoder_labels)
    relabelled_trials = trials.changed(table=table, classes=decoder.classes, dropped=dropped)
    return relabelled_trials, np.flatnonzero(decoder_labels.notna())


def _is_training_dataset(decoder: Decoder, dataset: Dataset) -> bool:
    """Whether a subject's name means the same person in this dataset as in the decoder's training data."""
    description = dataset.describe()
    identifying_keys = ("kind", "name", "root", "sets")
    return all(description.get(key) == decoder.provenance.dataset.get(key) for key in identifying_keys)


def _match_classes(decoder: Decoder, dataset: Dataset, events: EventMap | None) -> dict[str, str]:
    """Map the dataset's classes to the decoder's.

    `events` lists, for each class of the decoder, the dataset's classes that mean the same. Without it,
    classes match if they have the same name.
    """
    if not events:
        events = {name: [name] for name in decoder.classes}
    dataset_classes = dataset.class_names()
    decoder_class_of = {}
    for decoder_class, names_in_dataset in events.items():
        for name in names_in_dataset:
            if name in dataset_classes:
                decoder_class_of[name] = decoder_class
    if not decoder_class_of or not set(events) <= set(decoder.classes):
        raise InputError(
            f"The decoder's classes are {listing(decoder.classes)}, and the dataset's are "
            f"{listing(dataset_classes)}. "
            f"Say which are the same, as in 'events={{{decoder.classes[0]}:{dataset_classes[0]},...}}'."
        )
    return decoder_class_of


def _check_for_training_data(decoder: Decoder, trial_table: pd.DataFrame) -> list[str]:
    """Return a warning if the decoder was trained on any of these trials, or on their recordings."""
    # The decoder's `provenance` lists its training recordings and trials as digests, which are hashes of
    # their signal. The columns "recording" and "digest" hold the same for these trials.
    from_training_recording = trial_table["recording"].isin(decoder.provenance.recordings)
    is_training_trial = trial_table["digest"].isin(decoder.provenance.trials)
    subjects = sort_identifiers(trial_table.loc[from_training_recording | is_training_trial, "subject"])
    if not subjects:
        return []
    return [
        f"The decoder was trained on recordings of subject {listing(subjects)}, so their scores "
        "say nothing about new data."
    ]


def _summarise(
    predictions: pd.DataFrame, trials: Trials, seen_warnings: list[str], dataset_facts: PredictedDatasetFacts
) -> PredictSummary:
    """Compute the content of result.json. `seen_warnings` say that the decoder was trained on this data."""
    dropped_warnings = [f"Dropped {count} trials: {reason}." for reason, count in trials.dropped.items()]
    metric, metric_reason = choose_metric("auto", predictions["label"])
    return {
        "accuracy": is_correct(predictions).mean(),
        "metric": metric,
        "metric_reason": metric_reason,
        "score": score_predictions(predictions, metric),
        "n_trials": len(predictions),
        "classes": trials.classes,
        "dropped": trials.dropped,
        **dataset_facts,
        "trained_on_input": bool(seen_warnings),
        "warnings": [*trials.warnings, *seen_warnings, *dropped_warnings],
    }


def _list_score_warnings(
    decoder: Decoder, trials: Trials, rows: np.ndarray, predictions: pd.DataFrame, metric: str
) -> list[str]:
    """Warn, as `run` does, of classes in blocks and of scores far below chance. `rows` were predicted."""
    warnings = check_class_order(trials, [rows], decoder.steps, online_lr=None)
    parts = find_parts_below_chance(predictions.assign(fold=0), metric, by_subject=True, mutual=False)
    if parts:
        warnings.append(word_below_chance(parts, metric))
    return warnings


def _write_output(options: PredictOptions, predictions: pd.DataFrame, summary: PredictSummary) -> Path:
    """Write predictions.csv and result.json, log the warnings, and return the output folder."""
    out = make_output_folder(options.out, "predict")
    write_csv(out / "predictions.csv", predictions)
    write_result(out, summary)
    warn(summary["warnings"])
    return out


def _format_scores(summary: PredictSummary) -> list[str]:
    """Make the printed lines on the accuracy and, if the classes are unbalanced, on a fairer metric."""
    noun = "synthetic trials" if summary.get("synthetic") else "trials"
    lines = [f"\n{format_percent(summary['accuracy'])} % of {summary['n_trials']} {noun} match their events."]
    if summary["metric"] != "accuracy":
        title, formatted_score = headline_score(summary)
        lines += [f"Their {title} is {formatted_score}.", *explain_metric_choice(summary)]
    return lines
