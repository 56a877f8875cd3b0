"""`bcibench explain`: show what a trained decoder has learnt, without training anything.

A decoder is a trained model with its preprocessing. Each fold's decoder is examined on the trials that it was
tested on. The package `audit` has the analyses: `relevance.py` for what the decoder relies on, `responses.py`
for what the data shows, and `patterns.py` for what its filters stand for. This file runs them, writes
explain.html and result.json, and files both in MLflow under the run that trained the decoder.
"""

from collections.abc import Callable, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from bcibench.audit.controls import removes_band
from bcibench.audit.filter_delay import measure_filter_delay
from bcibench.audit.parts import DEFAULT_BAND_EDGES, list_bands, list_electrodes, list_regions, list_times
from bcibench.audit.patterns import Pattern, compute_patterns_of_first_fold
from bcibench.audit.relevance import DEFAULT_MAX_TRIALS, HeldOutFold, Relevance, measure_relevance
from bcibench.audit.responses import compute_class_responses
from bcibench.audit.sentences import describe_reliance, select_named
from bcibench.data.datasets.base import Dataset
from bcibench.data.datasets.option_types import Folder
from bcibench.data.trials import Trials
from bcibench.decoder.adaptation import choose_online_lr, predict_in_recorded_order
from bcibench.decoder.decoder import Decoder
from bcibench.errors import InputError
from bcibench.evaluation.predictions import make_prediction_table
from bcibench.metrics.chance import SIGNIFICANCE_LEVEL, chance_level, p_value_against_chance
from bcibench.metrics.formatting import format_score, metric_title
from bcibench.metrics.registry import choose_metric
from bcibench.metrics.scoring import compute_all_scores
from bcibench.reports.explain_page import make_table_header, make_table_rows, write_explain_page
from bcibench.reports.result import Report, Result, TextTable
from bcibench.reports.run_report import write_result
from bcibench.tracking.records import log_table
from bcibench.tracking.runs import start_run_under_training
from bcibench.training.devices import configure_computation
from bcibench.workflows.decoder_lookup import LoadedDecoder
from bcibench.workflows.options import CommandOptions
from bcibench.workflows.output import build_result, make_output_folder, warn
from bcibench.workflows.tested_decoders import (
    RunDecoders,
    find_held_out_folds,
    load_run_decoders,
    restore_dataset,
)

# Another processor may round a score this much differently.
_SCORE_TOLERANCE = 1e-3
_TABLE_COLUMNS = [
    "kind",
    "name",
    "relevance",
    "interval",
    "score_lost",
    "score_lost_interval",
    "plain_score_lost",
    "plain_score_lost_interval",
    "p",
    "named",
]


class ExplainOptions(CommandOptions):
    """The options of `explain`."""

    decoder: str
    """What to explain: a run's output folder or MLflow id, or the folder or id of one fold."""
    fold: NonNegativeInt | None = None
    """If `decoder` names a whole run: the one fold to explain; null for all of them."""
    model: str | None = None
    """If the decoder holds a network of your own: the name of that model under --config-dir."""
    root: Folder | None = None
    """The folder of the dataset that the decoder was trained on, if that has moved."""
    bands: tuple[PositiveFloat, ...] = Field(default=DEFAULT_BAND_EDGES, min_length=1)
    """The frequencies in Hz at which the spectrum is divided into bands."""
    max_trials: PositiveInt = DEFAULT_MAX_TRIALS
    """About the most held-out trials in which to replace parts. The time taken grows with it."""


class _HeldOutScore(NamedTuple):
    """How the decoders do on their intact held-out trials."""

    metric: str
    score: float
    chance: float
    at_chance: bool
    warnings: list[str]


def explain(
    options: ExplainOptions,
    load_fold: Callable[[int | None], LoadedDecoder],
    config_dirs: Sequence[Path] = (),
    dataset: Dataset | None = None,
) -> Result:
    """Explain the decoders that `options` name, and write the page. docs/explain.md lists result.json's keys.

    `load_fold` loads the decoder of one fold. `dataset` takes the place of the one that the decoders name.
    """
    if dataset is not None and options.root:
        raise InputError("root: it has no effect if dataset= gives the data. Leave one of them out.")
    run = load_run_decoders(options.decoder, options.fold, load_fold)
    decoder = run.decoders[0]
    dataset = dataset or restore_dataset(decoder, options.root, config_dirs)
    trials, folds = find_held_out_folds(run.decoders, dataset)
    out = make_output_folder(options.out, "explain")

    relevances: list[Relevance] = []
    patterns: list[Pattern] = []
    filter_delay = None
    with configure_computation(threads=1):
        score = _score_held_out_trials(run, trials, folds)
        sentences = [
            f"The decoder's {metric_title(score.metric)} on its held-out trials is "
            f"{format_score(score.metric, score.score, unit='%')}, where chance is "
            f"{format_score(score.metric, score.chance, unit='%')}."
        ]
        if score.at_chance:
            sentences.append("That is not reliably above chance, so there is nothing to explain.")
        elif run.run_summary.get("config", {}).get("shuffle_labels"):
            sentences.append("It was trained on shuffled labels, so there is nothing to explain.")
        else:
            parts = [
                *list_electrodes(trials.layout),
                *list_regions(trials.layout),
                *list_bands(trials.layout, options.bands),
                *list_times(trials.layout, decoder.window),
            ]
            relevances = measure_relevance(trials, folds, parts, score.metric, options.max_trials)
            patterns = compute_patterns_of_first_fold(trials, folds)
            best_band = max((item for item in relevances if item.part.kind == "band"), key=attrgetter("mean"))
            filter_delay = measure_filter_delay(decoder.signal_steps, decoder.source, best_band.part.edges)
            sentences += describe_reliance(relevances, filter_delay)
        held_out_rows = sorted({row for fold in folds for row in fold.rows})
        try:
            responses = compute_class_responses(dataset, trials.table.iloc[held_out_rows], decoder.steps)
        except InputError as error:
            responses = None
            score.warnings.append(f"The trials cannot be shown without their preprocessing: {error}")

    model_description = decoder.predictor.describe()["model"]
    title = f"{model_description.get('name', model_description['kind'])} on {dataset.title}"
    table = _tabulate(relevances)
    with start_run_under_training(f"explain {title}", "explain", run.run_id) as tracked_run:
        summary = {
            "run_id": tracked_run.id,
            "training_run_id": run.run_id,
            "decoder": options.decoder,
            "title": title,
            "window": decoder.window,
            "synthetic": decoder.provenance.synthetic,
            **score._asdict(),
            "sentences": sentences,
            "notes": _list_notes(decoder, relevances, filter_delay),
            "filter_delay": filter_delay,
            "intervals_over": relevances[0].over if relevances else None,
            **_summarise_relevances(relevances, table, trials),
            "patterns_of": _name_first_fold(run),
            "patterns": [_summarise_pattern(pattern) for pattern in patterns],
        }
        page_path, plot_paths = write_explain_page(summary, relevances, patterns, responses, out)
        write_result(out, summary)
        log_table(tracked_run, "relevance", table)
        pdf_paths = [path.with_suffix(".pdf") for path in plot_paths]
        tracked_run.files(page_path, out / "result.json", *plot_paths, *pdf_paths)

    warn(score.warnings)
    report: Report = [*sentences]
    named_rows = make_table_rows(select_named(relevances), score.metric)
    if named_rows:
        report.append(TextTable(make_table_header(score.metric), named_rows))
        report.append(f"The intervals are over {summary['intervals_over']}.")
    report.append(f"\nThe report: {page_path}")
    return build_result(out, report, pd.DataFrame(table, columns=_TABLE_COLUMNS), plot_paths)


def _score_held_out_trials(run: RunDecoders, trials: Trials, folds: Sequence[HeldOutFold]) -> _HeldOutScore:
    """Score the decoders as their run did, and warn if that does not give the run's own score."""
    tables = []
    for index, (decoder, rows) in enumerate(folds):
        probabilities = predict_in_recorded_order(decoder, trials, rows, choose_online_lr(decoder, None))
        tables.append(make_prediction_table(trials, rows, decoder.crops, probabilities).assign(fold=index))
    predictions = pd.concat(tables, ignore_index=True)
    labels = predictions["label"]

    stored = run.run_summary
    metric = stored.get("metric", "accuracy") if stored else choose_metric("auto", labels)[0]
    if labels.nunique() < 2:
        metric = "accuracy"
    score = compute_all_scores(predictions, trials.classes)[metric]

    is_whole_run = bool(stored) and len(folds) == len(stored["folds"])
    if is_whole_run and "at_chance" in stored:
        at_chance = stored["at_chance"]
    else:
        knows_subjects = not set(predictions["subject"]).isdisjoint(folds[0].decoder.provenance.subjects)
        p_value = p_value_against_chance(predictions, knows_subjects, metric, len(folds) > 1)
        at_chance = p_value > SIGNIFICANCE_LEVEL

    warnings = []
    if stored:
        stored_score = (stored if is_whole_run else run.fold_summaries[0]).get(metric)
        if stored_score is not None and abs(score - stored_score) > _SCORE_TOLERANCE:
            warnings.append(
                f"The run's own {metric_title(metric)} was {format_score(metric, stored_score, unit='%')}. "
                "The trials' labels, or your own code, may have changed since."
            )
    return _HeldOutScore(metric, score, chance_level(labels, metric), at_chance, warnings)


def _list_notes(decoder: Decoder, relevances: Sequence[Relevance], filter_delay: float | None) -> list[str]:
    """List what the reader of the relevances should know about this decoder."""
    notes = []
    removed_bands = [
        item.part.name
        for item in relevances
        if item.part.kind == "band" and any(removes_band(step, *item.part.edges) for step in decoder.steps)
    ]
    if removed_bands:
        notes.append(
            f"The preprocessing filters out {', '.join(removed_bands)}. Low relevance there does not show "
            "that the recordings hold nothing there."
        )
    if filter_delay and round(filter_delay, 2) > 0:
        notes.append(
            f"The times are those of the filtered signal. Its causal filters delay the most relevant band by "
            f"about {filter_delay:.2f} s, so in the recordings the activity comes that much earlier."
        )
    if choose_online_lr(decoder, None):
        notes.append("The relevances are those of the decoder as it was before it learnt from test trials.")
    return notes


def _tabulate(relevances: Sequence[Relevance]) -> list[dict[str, Any]]:
    """Make a row with `_TABLE_COLUMNS` for each part."""
    named = select_named(relevances)
    return [
        {
            "kind": item.part.kind,
            "name": item.part.name,
            "relevance": item.mean,
            "interval": item.interval,
            "score_lost": item.score_lost,
            "score_lost_interval": item.score_lost_interval,
            "plain_score_lost": item.plain_score_lost,
            "plain_score_lost_interval": item.plain_score_lost_interval,
            "p": item.p,
            "named": item in named,
        }
        for item in relevances
    ]


def _summarise_relevances(
    relevances: Sequence[Relevance], table: Sequence[dict[str, Any]], trials: Trials
) -> dict[str, Any]:
    """Sort the rows of `_tabulate` under the keys of result.json, and add what says where each part lies."""
    summary: dict[str, Any] = {
        "electrodes": {},
        "electrode_details": [],
        "regions": [],
        "bands": [],
        "times": [],
    }
    for item, row in zip(relevances, table, strict=True):
        part = item.part
        if part.kind == "electrode":
            summary["electrodes"][part.name] = item.mean
            summary["electrode_details"].append(row)
        elif part.kind == "region":
            members = [one.name for one in list_electrodes(trials.layout) if one.channels[0] in part.channels]
            summary["regions"].append({**row, "electrodes": members})
        elif part.kind == "band":
            summary["bands"].append({**row, "low": part.edges[0], "high": part.edges[1]})
        else:
            summary["times"].append({**row, "start": part.edges[0], "stop": part.edges[1]})
    return summary


def _name_first_fold(run: RunDecoders) -> str:
    """Say which decoder the patterns are from."""
    if not run.fold_summaries:
        return "this decoder"
    first = run.fold_summaries[0]
    return f"fold {first['fold']}, which tests {first['name']}"


def _summarise_pattern(pattern: Pattern) -> dict[str, Any]:
    """Make a pattern's entry in result.json."""
    entry = {"name": pattern.name, "electrodes": pattern.electrodes, "similarity": pattern.similarity}
    if pattern.frequencies is not None and pattern.gains is not None:
        entry |= {"frequencies": pattern.frequencies.tolist(), "gains": pattern.gains.tolist()}
    return entry
