"""What a run leaves in its output folder, and what it prints."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bcibench.evaluation.runner import Evaluation
from bcibench.evaluation.summary import FinalDecoderSummary, FoldSummary, RunSummary, score_in
from bcibench.metrics.formatting import (
    axis_title,
    capitalised_title,
    explain_metric_choice,
    format_score,
    headline_score,
)
from bcibench.reports.result import Report, TextTable, as_text
from bcibench.reports.run_plots import plot_run
from bcibench.reports.tables import percent
from bcibench.utils import ledger
from bcibench.utils.files import copy_folder, write_csv, write_json

FORMAT_VERSION = 1
RUN_LINK = "run.json"
_SHOWN_FOLDS = 30


def write_result(out: Path, content: Mapping[str, Any]) -> None:
    write_json(out / "result.json", {"format_version": FORMAT_VERSION, **content})


def link_decoder(folder: Path, run_id: str | None) -> None:
    """Note in a decoder's folder which run trained it."""
    write_json(folder / RUN_LINK, {"format_version": FORMAT_VERSION, "run_id": run_id})


def write_run(
    result: Evaluation,
    out: Path,
    run_id: str | None = None,
    plots: bool = True,
    final: FinalDecoderSummary | None = None,
    environment: dict[str, Any] | None = None,
) -> RunSummary:
    """Write decoders, predictions, plots and last result.json, whose content is returned.

    `final` describes the decoder that was trained on all trials, if there is one.
    """

    def copy_decoder(source: str, target: Path) -> str:
        copy_folder(Path(source), target)
        link_decoder(target, run_id)
        return str(target)

    out = Path(out).absolute()
    out.mkdir(parents=True, exist_ok=True)
    ledger.begin(out)
    folds: list[FoldSummary] = []
    for fold in result.summary["folds"]:
        target = out / f"fold-{fold['fold']}" / "decoder"
        folds.append({**fold, "decoder": copy_decoder(fold["decoder"], target)})
    write_csv(out / "predictions.csv", result.predictions)
    if plots:
        plot_run(result, out / "plots")
    content: RunSummary = {
        "run_id": run_id,
        **result.summary,
        "folds": folds,
        "config": result.plan.experiment.describe(),
        "environment": environment or {},
    }
    if final:
        content["final"] = {**final, "decoder": copy_decoder(final["decoder"], out / "decoder")}
    write_result(out, content)
    return content


def describe_run(summary: RunSummary) -> str:
    """A run's table of folds and its scores, from the content of its result.json."""
    return as_text(run_report(summary))


def run_report(summary: RunSummary) -> Report:
    folds = summary["folds"]
    scores = {"train %": "train_accuracy", "before %": "accuracy_before", "test %": "accuracy"}
    scores = {title: key for title, key in scores.items() if key in summary}
    measure = summary.get("metric", "accuracy")
    also = [] if measure == "accuracy" else [measure]
    rows = [
        [
            fold["fold"],
            fold["name"],
            fold["n_train"],
            fold["n_test"],
            *(percent(score_in(fold, k)) for k in scores.values()),
            *(format_score(name, score_in(fold, name)) for name in also),
        ]
        for fold in folds[:_SHOWN_FOLDS]
    ]
    report: Report = [
        TextTable(["fold", "tested on", "n train", "n test", *scores, *map(axis_title, also)], rows)
    ]
    if len(folds) > _SHOWN_FOLDS:
        report.append(f"and {len(folds) - _SHOWN_FOLDS} more folds in result.json")
    report += [f"\n{_headline(summary)}", *explain_metric_choice(summary)]
    pooled = summary.get("pooled_accuracy", summary["accuracy"])
    if not also and abs(pooled - summary["accuracy"]) >= 0.0005:
        report.append(
            "That is the mean over folds, which differ in size. Over all test trials it is "
            f"{percent(pooled)} %, and the figures in brackets are over those too."
        )
    if len(repeated := summary.get("repetitions", {})) > 1:
        row = [axis_title(measure), *(format_score(measure, value) for value in repeated.values())]
        report += ["", TextTable(["repetitions averaged", *repeated], [row])]
    if rate := summary.get("itr"):
        report.append(
            f"Information transfer rate: {rate['bits_per_minute']:.1f} bits/min, given {rate['assumptions']}."
        )
    left_out = {
        **summary["dropped"],
        "left out of training for overlapping held-out trials, all folds": sum(f["n_purged"] for f in folds),
        "rejected from training by amplitude, all folds": sum(f["n_rejected"] for f in folds),
    }
    report += [f"Dropped {count} trials: {reason}." for reason, count in left_out.items() if count]
    if "score_by_trials_seen" in summary:
        report.append(
            f"It adapted to the tested sessions in recorded order, by {' and '.join(summary['adaptation'])}."
        )
    elif summary["uses_unlabelled_test_data"]:
        report.append("Alignment used the tested people's unlabelled trials.")
    return [*report, *final_decoder_report(summary)]


def _headline(summary: RunSummary) -> str:
    measure = summary.get("metric", "accuracy")
    key = "accuracy" if measure == "accuracy" else "score"
    score = format_score(measure, score_in(summary, key), score_in(summary, f"{key}_std"), unit=" %")
    text = f"{capitalised_title(measure)} {score}"
    if f"{key}_before" in summary:
        text += f", {format_score(measure, score_in(summary, f'{key}_before'), unit=' %')} before fine-tuning"
    others = {
        "accuracy": f"accuracy {percent(summary['accuracy'])}",
        "balanced_accuracy": f"balanced {percent(summary['balanced_accuracy'])}",
    }
    if summary["kappa"] is not None:
        others["kappa"] = f"kappa {summary['kappa']:.2f}"
    others.pop(measure, None)
    chance = format_score(measure, summary.get("score_chance", summary["chance"]))
    text += f" (chance {chance}, {', '.join(others.values())})"
    return f"{text} on synthetic data" if summary["synthetic"] else text


def final_decoder_report(summary: RunSummary) -> Report:
    if not (final := summary.get("final")):
        return []
    used = f"all {final['n_train']} trials"
    if final["n_valid"]:
        used = f"{final['n_train']} trials, with the other {final['n_valid']} for validation"
    return [
        f"\nFinal decoder, trained on {used}: {final['decoder']}",
        "Its stated {} is {}. {}".format(*headline_score(final), final["note"]),
    ]
