"""Apply a decoder to the trials of a recording, or of a whole dataset."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.config.building import build_dataset
from bcibench.config.composition import composed
from bcibench.config.overrides import key_of
from bcibench.data.datasets.base import Dataset
from bcibench.data.events import EventMap
from bcibench.data.loading import load_trials
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Recording, in_order
from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.errors import InputError, listing
from bcibench.evaluation.predictions import prediction_rows
from bcibench.metrics.formatting import axis_title, explain_metric_choice, format_score, headline_score
from bcibench.metrics.registry import choose_metric
from bcibench.metrics.scoring import is_correct, score_by, score_predictions
from bcibench.reports.result import Report, Result, TextTable
from bcibench.reports.run_report import write_result
from bcibench.reports.tables import percent
from bcibench.settings import unused_option_warnings
from bcibench.utils.files import write_csv
from bcibench.workflows.decoder_lookup import LoadedDecoder
from bcibench.workflows.options import DecoderOptions
from bcibench.workflows.output import output_folder, result_in, warn

_SHOWN = 20


class PredictOptions(DecoderOptions):
    """The options of `predict`. With dataset=NAME in place of `input`, dataset.OPTION is as for `run`."""

    input: str | None = None
    """The recording. Channels are matched by name."""


def predict(found: LoadedDecoder, options: PredictOptions, recording: Recording | None = None) -> Result:
    """Score the trials of `recording`, or else of the file `options.input`."""
    if options.input is None:
        raise InputError("Say what to predict: input=FILE, or dataset=NAME.")
    decoder = _undelayed(found.decoder, options)
    recording = recording or options.read_input(found, options.input).changed(run=Path(options.input).stem)
    trials = decoder.cut(recording, decoder.cues(recording, options.events))
    rows = prediction_rows(trials, np.arange(len(trials)), decoder.crops, decoder.probabilities(trials))
    columns = ["onset", "label", "predicted", *(f"p_{name}" for name in decoder.classes)]
    report: Report = [TextTable(columns, rows[columns].head(_SHOWN).round(2).to_numpy().tolist())]
    if len(rows) > _SHOWN:
        report.append(f"... and {len(rows) - _SHOWN} more in predictions.csv")
    return _scored(rows, trials, decoder.seen_warning(recording, trials), options, report, rows)


def predict_dataset(
    found: LoadedDecoder, options: PredictOptions, overrides: Sequence[str], config_dirs: Sequence[Path]
) -> Result:
    """Score every trial of the dataset that `overrides` compose, subject by subject."""
    for key in sorted(options.model_fields_set & {"input", *ReadOptions.model_fields}):
        remedy = "Give one of them" if key == "input" else f"Write dataset.{key}"
        raise InputError(f"{key} does not go with dataset=. {remedy}.")
    for key in (key for key in map(key_of, overrides) if key.partition(".")[0] != "dataset"):
        raise InputError(f"{key} has no effect on a trained decoder. Give only dataset.OPTION.")
    decoder, dataset = _undelayed(found.decoder, options), build_dataset(composed(overrides, config_dirs))
    its_own = [
        "dataset.channels",
        "dataset.exclude_channels",
        "dataset.region",
        "dataset.window",
        "dataset.slices",
    ]
    unused = dict.fromkeys(its_own, "the decoder takes its own channels and window")
    warn(
        unused_option_warnings(
            unused | {f"dataset.{k}": why for k, why in dataset.unused_options().items()},
            map(key_of, overrides),
        )
    )
    trials, kept = _trials_for(decoder, dataset, options.events)
    rows = prediction_rows(trials, kept, decoder.crops, decoder.probabilities(trials, kept))
    rows.insert(0, "fold", 0)  # so that `compare` takes it

    known, table = decoder.provenance, trials.table.iloc[kept]
    seen = table.loc[
        table["recording"].isin(known.recordings) | table["digest"].isin(known.trials), "subject"
    ]
    text = f"The decoder was trained on recordings of subject {listing(in_order(seen))}, so their scores"
    measure = choose_metric("auto", rows["label"])[0]
    each = score_by(rows, "subject", measure)
    subjects = pd.DataFrame(
        {"subject": each.index, "n_trials": rows["subject"].value_counts()[each.index], "score": each}
    )
    lines = [[name, count, format_score(measure, score)] for name, count, score in subjects.to_numpy()]
    report: Report = [TextTable(["subject", "trials", axis_title(measure)], lines)]
    warnings = [f"{text} say nothing about new data."] if len(seen) else []
    facts = {
        "by_subject": each.to_dict(),
        "synthetic": dataset.synthetic,
        "data_fingerprint": trials.fingerprint,
    }
    return _scored(rows, trials, warnings, options, report, subjects.reset_index(drop=True), **facts)


def _undelayed(decoder: Decoder, options: PredictOptions) -> Decoder:
    """A causal resampler would delay the trials against those of the training."""
    if not options.resample:
        return decoder
    first, *others = decoder.signal_steps
    return decoder.changed(signal_steps=(first.changed(phase="zero"), *others))


def _trials_for(decoder: Decoder, dataset: Dataset, events: EventMap | None) -> tuple[Trials, np.ndarray]:
    """The dataset as the decoder cuts it, with the decoder's classes, and the rows that are of one."""
    events, classes = events or {name: [name] for name in decoder.classes}, dataset.class_names()
    labels = {own: name for name, names in events.items() for own in names if own in classes}
    if not labels or not set(events) <= set(decoder.classes):
        raise InputError(
            f"The decoder's classes are {listing(decoder.classes)}, and the dataset's are "
            f"{listing(classes)}. "
            f"Say which are the same, as in 'events={{{decoder.classes[0]}:{classes[0]},...}}'."
        )
    cut = {
        "channels": decoder.source.channels,
        "window": decoder.window,
        "region": None,
        "exclude_channels": (),
    }
    trials = load_trials(dataset.changed(**cut), decoder.steps)
    decoder.check_rate(dataset.resample or trials.source.sfreq, dataset.title)
    table = trials.table.assign(label=trials.table["label"].map(labels))
    others = trials.table.loc[table["label"].isna(), "label"].value_counts()
    dropped = trials.dropped | {f"the decoder has no class {name}": n for name, n in others.items()}
    return trials.changed(table=table, classes=decoder.classes, dropped=dropped), np.flatnonzero(
        table["label"].notna()
    )


def _scored(
    rows: pd.DataFrame,
    trials: Trials,
    seen: list[str],
    options: PredictOptions,
    report: Report,
    table: pd.DataFrame,
    **more: Any,
) -> Result:
    warnings = [
        *trials.warnings,
        *seen,
        *(f"Dropped {n} trials: {why}." for why, n in trials.dropped.items()),
    ]
    measure, why = choose_metric("auto", rows["label"])
    facts = {
        "accuracy": is_correct(rows).mean(),
        "metric": measure,
        "metric_reason": why,
        "score": score_predictions(rows, measure),
        "n_trials": len(rows),
        "classes": trials.classes,
        "dropped": trials.dropped,
    }
    out = output_folder(options.out, "predict")
    write_csv(out / "predictions.csv", rows)
    write_result(out, {**facts, **more, "trained_on_input": bool(seen), "warnings": warnings})
    warn(warnings)
    kind = "synthetic trials" if more.get("synthetic") else "trials"
    report = [*report, f"\n{percent(facts['accuracy'])} % of {len(rows)} {kind} match their events."]
    if measure != "accuracy":
        report += ["Their {} is {}.".format(*headline_score(facts)), *explain_metric_choice(facts)]
    return result_in(out, report, table, predictions=rows)
