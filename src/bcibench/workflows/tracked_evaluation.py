"""An experiment as one MLflow run with a child per fold."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bcibench.evaluation.experiment import Plan, classes_of_parts
from bcibench.evaluation.final_decoder import train_final
from bcibench.evaluation.fold_result import FoldResult
from bcibench.evaluation.observer import Observer, Observers
from bcibench.evaluation.runner import Execution, evaluate
from bcibench.evaluation.summary import RunSummary
from bcibench.metrics.scoring import compute_all_scores, score_by
from bcibench.reports.run_report import write_run
from bcibench.reports.tables import markdown_text
from bcibench.tracking.environment import describe_environment
from bcibench.tracking.leaderboard import LISTED
from bcibench.tracking.mlflow_model import log_model
from bcibench.tracking.records import log_dataset, log_table, metrics_among, named_settings, titles
from bcibench.tracking.runs import Run
from bcibench.training.progress import Record

_FLUSH_SECONDS = 3


class FoldTracker(Observer):
    """Writes epochs in batches, a few seconds' worth at a time."""

    def __init__(self, parent: Run) -> None:
        self.parent = parent
        self.children: dict[int, Run] = {}
        self.waiting: dict[int, list[Record]] = defaultdict(list)
        self.logged: dict[int, set[float]] = defaultdict(set)
        self.flushed_at = time.monotonic()

    def begin(self, plan: Plan) -> None:
        self.plan = plan

    def _child(self, fold: int) -> Run:
        if fold not in self.children:
            self.children[fold] = self.parent.child(f"fold {fold}: {self.plan.folds[fold].name}", "fold")
        return self.children[fold]

    def _log(self, fold: int, records: list[Record]) -> None:
        new = [record for record in records if record["epoch"] not in self.logged[fold]]
        self.logged[fold].update(record["epoch"] for record in new)
        self._child(fold).epochs(new)

    def epoch(self, fold: int, record: Record) -> None:
        self._child(fold)
        self.waiting[fold].append(record)
        if time.monotonic() - self.flushed_at > _FLUSH_SECONDS:
            self.close()

    def fold_done(self, fold: int, result: FoldResult) -> None:
        self.waiting.pop(fold, None)
        self._log(fold, result.history)
        child, summary = self._child(fold), result.summary
        child.params(
            {
                "fold": summary["fold"],
                "train_subjects": summary["train_subjects"],
                "test_subjects": summary["test_subjects"],
            }
        )
        numbers = metrics_among(
            compute_all_scores(result.predictions, self.plan.trials.classes) | dict(summary)
        )
        numbers["final_train_accuracy"] = numbers.pop("train_accuracy")  # beside the epochs' own
        child.metrics(numbers)
        child.files(result.decoder)
        if result.reused:
            child.tags({"reused": "true"})
        child.end()

    def close(self) -> None:
        while self.waiting:
            self._log(*self.waiting.popitem())
        self.flushed_at = time.monotonic()


def run_name(plan: Plan) -> str:
    experiment, trials = plan.experiment, plan.trials
    data = f"{experiment.dataset.title} ({len(trials.subjects())} subjects, {len(trials.classes)} classes)"
    name = f"{experiment.model.title} on {data}, seed {experiment.seed}"
    return f"{name}, shuffled labels" if experiment.shuffle_labels else name


def log_plan(run: Run, plan: Plan, tags: Mapping[str, Any] | None = None, steps: Sequence[str] = ()) -> None:
    """Log the settings and the data. `steps` are the names of the preprocessing steps in the config."""
    config, trials = plan.experiment.describe(), plan.trials
    run.params(named_settings(config, steps))
    run.params(titles(config))
    synthetic = str(plan.experiment.dataset.synthetic).lower()
    run.tags({"data.fingerprint": trials.fingerprint, "data.synthetic": synthetic, **(tags or {})})
    log_dataset(run, config, plan.data_facts)


def evaluate_into(
    run: Run,
    plan: Plan,
    out: Path,
    execution: Execution | None = None,
    observers: Sequence[Observer] = (),
    plots: bool = True,
    final: bool = False,
    listed: bool = True,
) -> RunSummary:
    """Evaluate a plan, write `out`, and log both to `run`. Returns the content of result.json.

    With `final`, a decoder is then trained on all trials. A `listed` run gets a row on the leaderboard
    and an MLflow model.
    """
    result = evaluate(plan, execution, Observers([FoldTracker(run), *observers]))
    trained = None
    if final:
        trained = train_final(result, execution or Execution(), Observers(observers))
    summary = write_run(
        result, out, run.id, plots, trained, describe_environment(classes_of_parts(plan.experiment))
    )
    run.metrics(metrics_among(summary))
    notes = {
        "uses_unlabelled_test_data": str(summary["uses_unlabelled_test_data"]).lower(),
        "uses_earlier_test_labels": str(summary["uses_earlier_test_labels"]).lower(),
    }
    notes |= {"metric": summary["metric"], LISTED: str(listed).lower()}
    if summary["warnings"]:
        notes["mlflow.note.content"] = "\n".join(f"- {markdown_text(text)}" for text in summary["warnings"])
    if final:
        run.files(out / "decoder")
        notes["final"] = "true"
    run.tags(notes)
    run.files(out / "result.json", out / "predictions.csv", out / "plots")
    log_table(run, "folds", pd.DataFrame(summary["folds"]).drop(columns="decoder"))
    if listed:
        each = score_by(result.predictions, "subject", summary["metric"])
        log_table(run, "subjects", {"subject": each.index, summary["metric"]: each.to_numpy()})
        log_decoder_as_model(run, summary)
    return summary


def log_decoder_as_model(run: Run, summary: RunSummary) -> None:
    """The final decoder as the run's MLflow model, or else the first fold's."""
    chosen = summary.get("final") or summary["folds"][0]
    log_model(run, Path(chosen["decoder"]), "all trials" if "final" in summary else "fold 0")
