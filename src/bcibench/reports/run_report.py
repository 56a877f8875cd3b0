"""What a run leaves in its output folder, and what it prints."""

from pathlib import Path
from typing import Any

from bcibench import _ledger
from bcibench._measures import axis_title, explained, heading, shown, stated
from bcibench.evaluation.runner import Result
from bcibench.files import copy_folder, write_csv, write_json
from bcibench.reports._result import Report, TextTable, as_text
from bcibench.reports.run_plots import plot_run
from bcibench.reports.tables import percent

FORMAT_VERSION = 1
RUN_LINK = "run.json"
_SHOWN_FOLDS = 30


def write_result(out: Path, content: dict[str, Any]) -> None:
    write_json(out / "result.json", {"format_version": FORMAT_VERSION, **content})


def link_decoder(folder: Path, run_id: str | None) -> None:
    """Note in a decoder's folder which run trained it."""
    write_json(folder / RUN_LINK, {"format_version": FORMAT_VERSION, "run_id": run_id})


def write_run(
    result: Result,
    out: Path,
    run_id: str | None = None,
    plots: bool = True,
    final: dict[str, Any] | None = None,
    environment: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Write decoders, predictions, plots and last result.json, whose content is returned.

    `final` describes the decoder that was trained on all trials, if there is one.
    """

    def copied(entry: dict[str, Any], target: Path) -> dict[str, Any]:
        copy_folder(Path(entry["decoder"]), target)
        link_decoder(target, run_id)
        return {**entry, "decoder": str(target)}

    out = Path(out).absolute()
    out.mkdir(parents=True, exist_ok=True)
    _ledger.begin(out)
    folds = [copied(fold, out / f"fold-{fold['fold']}" / "decoder") for fold in result.summary["folds"]]
    write_csv(out / "predictions.csv", result.predictions)
    if plots:
        plot_run(result, out / "plots")
    content = {
        "run_id": run_id,
        **result.summary,
        "folds": folds,
        "config": result.plan.experiment.describe(),
        "environment": environment or {},
    }
    if final:
        content["final"] = copied(final, out / "decoder")
    write_result(out, content)
    return content


def describe_run(summary: dict[str, Any]) -> str:
    """A run's table of folds and its scores, from the content of its result.json."""
    return as_text(_run_report(summary))


def _run_report(summary: dict[str, Any]) -> Report:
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
            *(percent(fold[k]) for k in scores.values()),
            *(shown(name, fold[name]) for name in also),
        ]
        for fold in folds[:_SHOWN_FOLDS]
    ]
    report: Report = [
        TextTable(["fold", "tested on", "n train", "n test", *scores, *map(axis_title, also)], rows)
    ]
    if len(folds) > _SHOWN_FOLDS:
        report.append(f"and {len(folds) - _SHOWN_FOLDS} more folds in result.json")
    report += [f"\n{_headline(summary)}", *explained(summary)]
    pooled = summary.get("pooled_accuracy", summary["accuracy"])
    if not also and abs(pooled - summary["accuracy"]) >= 0.0005:
        report.append(
            "That is the mean over folds, which differ in size. Over all test trials it is "
            f"{percent(pooled)} %, and the figures in brackets are over those too."
        )
    if len(repeated := summary.get("repetitions", {})) > 1:
        row = [axis_title(measure), *(shown(measure, value) for value in repeated.values())]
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
    return [*report, *_final_report(summary)]


def _headline(summary: dict[str, Any]) -> str:
    measure = summary.get("metric", "accuracy")
    key = "accuracy" if measure == "accuracy" else "score"
    text = f"{heading(measure)} {shown(measure, summary[key], summary[f'{key}_std'], unit=' %')}"
    if f"{key}_before" in summary:
        text += f", {shown(measure, summary[f'{key}_before'], unit=' %')} before fine-tuning"
    others = {
        "accuracy": f"accuracy {percent(summary['accuracy'])}",
        "balanced_accuracy": f"balanced {percent(summary['balanced_accuracy'])}",
        "kappa": f"kappa {summary['kappa']:.2f}",
    }
    others.pop(measure, None)
    chance = shown(measure, summary.get("score_chance", summary["chance"]))
    text += f" (chance {chance}, {', '.join(others.values())})"
    return f"{text} on synthetic data" if summary["synthetic"] else text


def _final_report(summary: dict[str, Any]) -> Report:
    if not (final := summary.get("final")):
        return []
    used = f"all {final['n_train']} trials"
    if final["n_valid"]:
        used = f"{final['n_train']} trials, with the other {final['n_valid']} for validation"
    return [
        f"\nFinal decoder, trained on {used}: {final['decoder']}",
        "Its stated {} is {}. {}".format(*stated(final), final["note"]),
    ]
