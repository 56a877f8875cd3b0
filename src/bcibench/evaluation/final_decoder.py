"""Training on all trials: the decoder to use, once cross-validation has said how good it is."""

import functools
import shutil
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from bcibench.data.trials import Trials
from bcibench.errors import InputError
from bcibench.evaluation.experiment import Experiment, Plan, make_plan
from bcibench.evaluation.fold_result import shuffle_training_labels
from bcibench.evaluation.observer import Observer
from bcibench.evaluation.runner import Evaluation, Execution
from bcibench.evaluation.summary import FinalDecoderSummary, ScoreEstimate
from bcibench.protocols.all_trials import AllTrials
from bcibench.training.progress import Record
from bcibench.utils import cache
from bcibench.utils.digests import derived_seed, file_digest
from bcibench.utils.files import read_json, write_json

if TYPE_CHECKING:
    from bcibench.decoder.decoder import Decoder


def final_plan(experiment: Experiment, trials: Trials, new_subjects: bool = False) -> Plan:
    """The experiment with one fold, which tests nothing."""
    return make_plan(experiment.changed(protocol=AllTrials(new_subjects=new_subjects)), trials)


def fit_all(
    plan: Plan,
    threads: int,
    checkpoints: Path | None = None,
    on_epoch: Callable[[Record], None] = lambda record: None,
) -> "Decoder":
    """Train the one fold of a `final_plan`."""
    from bcibench.evaluation.fitting import Fitter
    from bcibench.training.devices import computing

    if plan.experiment.shuffle_labels:
        plan = shuffle_training_labels(plan, 0)
    with computing(threads):
        fitter = Fitter(derived_seed(plan.experiment.seed, "final"), checkpoints, on_epoch)
        return fitter.fit(plan, plan.folds[0])


def train_final(result: Evaluation, execution: Execution, observer: Observer) -> FinalDecoderSummary:
    """Train on all of a result's trials, or reuse that. Returns `final` of result.json."""
    from bcibench.decoder.storage import save_decoder

    tested, threads = result.plan, execution.threads_each()
    plan = final_plan(tested.experiment, tested.trials, tested.folds[0].new_subjects)
    estimate = _estimate(result)
    with cache.entry("work", plan.key(threads, estimate)) as work, closing(observer):
        if execution.fresh:
            shutil.rmtree(work, ignore_errors=True)
        if not (reused := _is_finished(work)):
            observer.begin(plan)
            decoder = fit_all(plan, threads, work / "checkpoints", functools.partial(observer.epoch, 0))
            stated = decoder.changed(provenance=replace(decoder.provenance, cross_validation=dict(estimate)))
            shutil.rmtree(work / "decoder", ignore_errors=True)
            save_decoder(stated, work / "decoder")
            write_json(work / "done.json", _checksums(work))
            shutil.rmtree(work / "checkpoints", ignore_errors=True)
    fold, each = plan.folds[0], plan.crops.scored_per_trial
    return {
        "decoder": str(work / "decoder"),
        "n_train": len(fold.train) * each,
        "n_valid": len(fold.valid) * each,
        **estimate,
        "reused": reused,
    }


def _estimate(result: Evaluation) -> ScoreEstimate:
    """The accuracy to state for the final decoder, and in words what it is the accuracy of."""
    plan, summary = result.plan, result.summary
    accuracy, folds = summary["accuracy"], "one fold" if len(plan.folds) == 1 else f"{len(plan.folds)} folds"
    note = f"It has no test of its own: this is the score of the cross-validation ({folds})"
    if plan.experiment.tuning:
        accuracy, note = summary["accuracy_before"], f"{note}, before fine-tuning"
    elif summary["n_subjects"] > 1 and all(len(fold["train_subjects"]) == 1 for fold in summary["folds"]):
        note += ", whose models each knew one subject, so it says little about this one, which knows all"
    score = summary.get("score_before", summary["score"])
    return {"accuracy": accuracy, "metric": summary["metric"], "score": score, "note": f"{note}."}


def _checksums(work: Path) -> dict[str, str]:
    return {path.name: file_digest(path) for path in sorted(work.glob("decoder/*"))}


def _is_finished(work: Path) -> bool:
    with suppress(InputError):
        return read_json(work / "done.json") == _checksums(work)
    return False
