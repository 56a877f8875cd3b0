"""Writing the output folder of `bcibench run`, and wording the report that the command prints.

`write_run` fills the folder with:

    fold-0/decoder/ ...    each fold's decoder: its trained model with the fitted preprocessing
    decoder/               with final=true, the decoder that was trained on all trials
    predictions.csv        the test predictions; `evaluation/predictions.py` lists its columns
    plots/                 see `run_plots.py`
    result.json            the scores and settings; `evaluation/summary.py` explains its keys

The report is a list of paragraphs and tables. It is made from `summary`, the content of result.json, alone,
so a stored run can be described again. Results of earlier releases lack some keys, such as `metric`, which is
why those are read with a default.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bcibench.evaluation.summary import FinalDecoderSummary, FoldSummary, RunSummary, score_in
from bcibench.metrics.formatting import (
    axis_title,
    capitalised_title,
    explain_metric_choice,
    format_score,
    headline_score,
)
from bcibench.reports.result import Report, TextTable, format_report
from bcibench.reports.run_plots import plot_run
from bcibench.reports.tables import format_percent
from bcibench.utils import ledger
from bcibench.utils.files import copy_folder, write_csv, write_json

if TYPE_CHECKING:  # it imports PyTorch, which `compare` does without
    from bcibench.evaluation.runner import Evaluation

FORMAT_VERSION = 1
"""The version of the format of result.json and run.json, which is stored in each of them."""
RUN_LINK_FILE = "run.json"
"""The file in a decoder's folder that holds the id of the MLflow run that trained the decoder."""

_MAX_PRINTED_ROWS = 30
# The accuracy columns of the table of folds, by their key in result.json. "before" is before fine-tuning.
_ACCURACY_HEADINGS = {"train_accuracy": "train %", "accuracy_before": "before %", "accuracy": "test %"}
# Accuracies are printed to a tenth of a percent, and a difference of less than half of that is not mentioned.
_VISIBLE_ACCURACY_DIFFERENCE = 0.0005


def write_result(out: Path, content: Mapping[str, Any]) -> None:
    """Write result.json, with its format's version, into the folder `out`. Other commands use this too."""
    write_json(out / "result.json", {"format_version": FORMAT_VERSION, **content})


def link_decoder(folder: Path, run_id: str | None) -> None:
    """Note in a decoder's folder which MLflow run trained it, so that later commands can find that run."""
    write_json(folder / RUN_LINK_FILE, {"format_version": FORMAT_VERSION, "run_id": run_id})


def write_run(
    result: "Evaluation",
    out: Path,
    run_id: str | None = None,
    plots: bool = True,
    final: FinalDecoderSummary | None = None,
    environment: dict[str, Any] | None = None,
) -> RunSummary:
    """Write a run's decoders, predictions and plots into the folder `out`, and last of all result.json.

    `result` is the finished experiment, whose decoders lie in the cache. `run_id` is the id of its MLflow
    run. `final` describes the decoder that was trained on all trials, if there is one. `environment` has the
    versions of the packages and hashes of the code.

    Returns the content of result.json, in which the decoders' paths are those of the copies in `out`.
    """
    out = Path(out).absolute()
    out.mkdir(parents=True, exist_ok=True)
    # The ledger is a hidden list of the files that bcibench writes here, to tell them from the user's.
    ledger.mark_as_output_folder(out)
    folds: list[FoldSummary] = []
    for fold in result.summary["folds"]:
        decoder_folder = _copy_decoder(fold["decoder"], out / f"fold-{fold['fold']}" / "decoder", run_id)
        folds.append({**fold, "decoder": decoder_folder})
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
        content["final"] = {**final, "decoder": _copy_decoder(final["decoder"], out / "decoder", run_id)}
    write_result(out, content)
    return content


def _copy_decoder(source: str, target: Path, run_id: str | None) -> str:
    """Copy a decoder's folder to `target`, and link the copy to its run. Returns the copy's path."""
    copy_folder(Path(source), target)
    link_decoder(target, run_id)
    return str(target)


def describe_run(summary: RunSummary) -> str:
    """Write a run's report as plain text, as `bcibench run` prints it before the paths of its files."""
    return format_report(build_run_report(summary))


def build_run_report(summary: RunSummary) -> Report:
    """Build a run's report from the content of its result.json: a table, the score, and remarks."""
    return [
        *_tabulate(summary),
        f"\n{_format_headline(summary)}",
        *_explain_mean(summary),
        *explain_metric_choice(summary),
        *_report_paradigm_scores(summary),
        *_report_dropped_trials(summary),
        *_report_use_of_test_data(summary),
        *build_final_decoder_report(summary),
    ]


def _get_metric_name(summary: RunSummary) -> str:
    return summary.get("metric", "accuracy")


def _is_by_subject(summary: RunSummary) -> bool:
    """Whether to report subjects rather than folds: if there are several, and one has several folds.

    A subject's folds are then small and not independent, so their spread says little.
    """
    has_several_folds = any(subject["n_folds"] > 1 for subject in summary.get("subject_scores", ()))
    return has_several_folds and summary["subject_std"] is not None


def _tabulate(summary: RunSummary) -> Report:
    """Make the table of folds or subjects, with their sizes and accuracies, and any other metric's score."""
    metric = _get_metric_name(summary)
    entries: Sequence[Mapping[str, Any]]
    if _is_by_subject(summary):
        entries, noun, score_key = summary["subject_scores"], "subjects", "score"
        headings = {"subject": "subject", "n_folds": "folds"}
    else:
        entries, noun, score_key = summary["folds"], "folds", metric
        headings = {"fold": "fold", "name": "tested on"}

    columns = {heading: [score_in(entry, key) for entry in entries] for key, heading in headings.items()}
    columns["n train"] = [entry.get("n_trained", entry["n_train"]) for entry in entries]
    n_rejected = [entry["n_train"] - entry.get("n_trained", entry["n_train"]) for entry in entries]
    if any(n_rejected):
        columns["rejected"] = n_rejected
    columns["n test"] = [entry["n_test"] for entry in entries]
    for key, heading in _ACCURACY_HEADINGS.items():
        if key in summary:
            columns[heading] = [format_percent(score_in(entry, key)) for entry in entries]
    if metric != "accuracy":
        columns[axis_title(metric)] = [format_score(metric, score_in(entry, score_key)) for entry in entries]

    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    report: Report = [TextTable(list(columns), rows[:_MAX_PRINTED_ROWS])]
    if len(rows) > _MAX_PRINTED_ROWS:
        report.append(f"result.json has all {len(rows)} {noun}.")
    return report


def _format_headline(summary: RunSummary) -> str:
    """Write the run's score, such as "Accuracy 81.3 ± 2.0 % (chance 50.0, balanced 81.2, kappa 0.62)".

    The ± is the standard deviation over the table's rows, and "balanced" is the balanced accuracy.
    """
    metric = _get_metric_name(summary)
    key = "accuracy" if metric == "accuracy" else "score"  # older results have only the first
    if _is_by_subject(summary):
        score = format_score(metric, summary["subject_mean"], summary["subject_std"], unit=" %")
    else:
        score = format_score(metric, score_in(summary, key), score_in(summary, f"{key}_std"), unit=" %")
    headline = f"{capitalised_title(metric)} {score}"
    if f"{key}_before" in summary:
        score_before = format_score(metric, score_in(summary, f"{key}_before"), unit=" %")
        headline += f", {score_before} before fine-tuning"

    chance = format_score(metric, summary.get("score_chance", summary["chance"]))
    bracketed_figures = [f"chance {chance}"]
    if metric != "accuracy":
        bracketed_figures.append(f"accuracy {format_percent(summary['accuracy'])}")
    if metric != "balanced_accuracy":
        bracketed_figures.append(f"balanced {format_percent(summary['balanced_accuracy'])}")
    if metric != "kappa" and summary["kappa"] is not None:
        bracketed_figures.append(f"kappa {summary['kappa']:.2f}")
    headline += f" ({', '.join(bracketed_figures)})"

    if summary["synthetic"]:
        headline += " on synthetic data"
    return headline


def _explain_mean(summary: RunSummary) -> Report:
    """Say what the headline is a mean of: if of subjects, or if it is not the accuracy over all trials."""
    if _is_by_subject(summary):
        n_subjects = sum(subject["score"] is not None for subject in summary["subject_scores"])
        return [
            f"That is the mean ± standard deviation over {n_subjects} subjects. "
            "n train is for one fold, and n test for all of a subject's."
        ]
    pooled_accuracy = summary.get("pooled_accuracy", summary["accuracy"])
    differs = abs(pooled_accuracy - summary["accuracy"]) >= _VISIBLE_ACCURACY_DIFFERENCE
    if _get_metric_name(summary) == "accuracy" and differs:
        return [
            "That is the mean over folds, which differ in size. Over all test trials it is "
            f"{format_percent(pooled_accuracy)} %, and the figures in brackets are over those too."
        ]
    return []


def _report_paradigm_scores(summary: RunSummary) -> Report:
    """Give the score by repetitions averaged for evoked responses, and the transfer rate for SSVEP."""
    metric = _get_metric_name(summary)
    report: Report = []
    score_by_repetitions = summary.get("repetitions", {})
    if len(score_by_repetitions) > 1:
        header = ["repetitions averaged", *score_by_repetitions]
        row = [axis_title(metric), *(format_score(metric, score) for score in score_by_repetitions.values())]
        report += ["", TextTable(header, [row])]
    rate = summary.get("itr")
    if rate:
        report.append(
            f"Information transfer rate: {rate['bits_per_minute']:.1f} bits/min, given {rate['assumptions']}."
        )
    return report


def _report_dropped_trials(summary: RunSummary) -> Report:
    """Write a line for each reason for which trials were dropped, from the data or from folds' training."""
    report: Report = [
        f"Dropped {count} {'trial' if count == 1 else 'trials'}: {reason}."
        for reason, count in summary["dropped"].items()
        if count
    ]
    # Unlike the dropped ones, these trials are still tested.
    reasons = {"purged": "for overlapping a held-out trial", "rejected": "by amplitude"}
    for key, reason in reasons.items():
        if "left_out" in summary:
            count = score_in(summary["left_out"], key)
            n_whole_trials = summary["left_out"]["of"]
            # The other printed counts are of pieces, if those are scored alone.
            noun = "trials" if n_whole_trials == summary["n_trials"] else "whole trials"
            amount = f"{count} of the {n_whole_trials} {noun}, in at least one fold"
        else:  # a result of an earlier release has only each fold's count
            count = max(score_in(fold, f"n_{key}") for fold in summary["folds"])
            amount = f"up to {count} trials in a fold"
        if count:
            report.append(f"Left out of training {reason}: {amount}.")
    return report


def _report_use_of_test_data(summary: RunSummary) -> Report:
    """Say so if the decoder took anything from the tested sessions, which a reader of the score must know."""
    if "score_by_trials_seen" in summary:  # only a decoder that adapts trial by trial has this
        methods = " and ".join(summary["adaptation"])
        return [f"It adapted to the tested sessions in recorded order, by {methods}."]
    if summary["uses_unlabelled_test_data"]:
        return ["The preprocessing used the tested people's trials, without their labels."]
    return []


def build_final_decoder_report(summary: RunSummary) -> Report:
    """Say where the decoder that `final=true` trained on all trials is, and what score to expect of it.

    The report is empty if the run has no such decoder.
    """
    final = summary.get("final")
    if not final:
        return []
    if final["n_valid"]:
        training_trials = f"{final['n_train']} trials, with the other {final['n_valid']} for validation"
    else:
        training_trials = f"all {final['n_train']} trials"
    if any(fold["n_rejected"] for fold in summary["folds"]):
        training_trials += ", less those rejected"
    metric_name, score = headline_score(final)
    return [
        f"\nFinal decoder, trained on {training_trials}: {final['decoder']}",
        f"Its stated {metric_name} is {score}. {final['note']}",
    ]
