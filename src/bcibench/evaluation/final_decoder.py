"""Training one last Decoder on all trials, for `final=true` and for `bcibench.Classifier.fit`.

A Decoder is a trained model with its fitted preprocessing. Cross-validation tells how good a method is, but
each of its decoders has seen only part of the data. The *final* decoder is the one to use afterwards. No
trials are left to test it on, so under `final=true` it is stored with the cross-validation's score as an
estimate of its own.

A `Plan` is an experiment with its trials and folds, and an `Evaluation` is a plan whose folds are tested.
"""

import functools
import shutil
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from bcibench.data.trials import Trials
from bcibench.errors import InputError
from bcibench.evaluation.announcements import announcing_once
from bcibench.evaluation.experiment import Experiment, Plan, make_plan
from bcibench.evaluation.fold_result import shuffle_training_labels
from bcibench.evaluation.observer import Observer
from bcibench.evaluation.runner import Evaluation, Execution
from bcibench.evaluation.summary import FinalDecoderSummary, ScoreEstimate
from bcibench.protocols.all_trials import AllTrials
from bcibench.training.progress import EpochRecord
from bcibench.utils import cache
from bcibench.utils.digests import derive_seed, digest_file
from bcibench.utils.files import read_json, write_json

if TYPE_CHECKING:
    from bcibench.decoder.decoder import Decoder


def make_final_plan(experiment: Experiment, trials: Trials, new_subjects: bool = False) -> Plan:
    """Plan the experiment with a single fold, which trains on all trials and tests on none.

    If the training needs validation trials, those are still set aside. With `new_subjects`, they are the
    trials of whole subjects, if there are several.
    """
    return make_plan(experiment.changed(protocol=AllTrials(new_subjects=new_subjects)), trials)


def fit_on_all_trials(
    plan: Plan,
    threads: int,
    checkpoints: Path | None = None,
    on_epoch: Callable[[EpochRecord], None] = lambda record: None,
) -> "Decoder":
    """Train the single fold of a plan from `make_final_plan`, and return its Decoder.

    `checkpoints` is a folder from which an interrupted training can resume. `on_epoch` is called with the
    scores of each epoch.
    """
    from bcibench.evaluation.fitting import Fitter
    from bcibench.training.devices import configure_computation

    if plan.experiment.shuffle_labels:
        plan = shuffle_training_labels(plan, index=0)
    with configure_computation(threads):
        fitter = Fitter(derive_seed(plan.experiment.seed, "final"), checkpoints, on_epoch)
        return fitter.fit(plan, plan.folds[0])


def train_final_decoder(
    evaluation: Evaluation, execution: Execution, observer: Observer
) -> FinalDecoderSummary:
    """Train the final decoder of a cross-validated experiment into the cache, unless it is there already.

    `execution` has the options `threads` and `fresh`. `observer` is told of each epoch, and then closed.
    Returns the entry `final` of result.json, which names the decoder's folder.
    """
    tested_plan = evaluation.plan
    threads = execution.threads_each()
    plan = make_final_plan(tested_plan.experiment, tested_plan.trials, tested_plan.folds[0].new_subjects)
    estimate = _estimate_score(evaluation)
    # The estimate is stored inside the decoder, so it belongs in the cache key.
    with cache.lock_entry("work", plan.key(threads, estimate)) as work_folder, closing(observer):
        if execution.fresh:
            shutil.rmtree(work_folder, ignore_errors=True)
        reused = _is_finished(work_folder)
        if not reused:
            observer.begin(plan)
            on_epoch = functools.partial(observer.epoch, 0)  # the only fold has the index 0
            with announcing_once(is_announced=not all(fold.reused for fold in evaluation.folds)):
                decoder = fit_on_all_trials(plan, threads, work_folder / "checkpoints", on_epoch)
            _save_with_estimate(decoder, estimate, work_folder)
    fold = plan.folds[0]
    return {
        "decoder": str(work_folder / "decoder"),
        # As in the folds' counts, each piece of a trial that is scored alone counts as a trial.
        "n_train": len(fold.train) * plan.crops.scored_per_trial,
        "n_valid": len(fold.valid) * plan.crops.scored_per_trial,
        **estimate,
        "reused": reused,
    }


def _estimate_score(evaluation: Evaluation) -> ScoreEstimate:
    """Take the scores to state for the final decoder from the cross-validation, with a note that says so."""
    plan = evaluation.plan
    summary = evaluation.summary  # its keys are those of result.json; see summary.py
    accuracy = summary["accuracy"]
    fold_count = "one fold" if len(plan.folds) == 1 else f"{len(plan.folds)} folds"
    note = f"It has no test of its own: this is the score of the cross-validation ({fold_count})"
    if plan.experiment.tuning:  # with protocol=finetune; the final decoder is not fine-tuned to anyone
        accuracy = summary["accuracy_before"]
        note += ", before fine-tuning"
    elif summary["n_subjects"] > 1 and all(len(fold["train_subjects"]) == 1 for fold in summary["folds"]):
        note += ", whose models each knew one subject, so it says little about this one, which knows all"
    score = summary.get("score_before", summary["score"])  # the first exists only with fine-tuning
    return {"accuracy": accuracy, "metric": summary["metric"], "score": score, "note": f"{note}."}


def _save_with_estimate(decoder: "Decoder", estimate: ScoreEstimate, work_folder: Path) -> None:
    """Save the decoder, and then done.json, whose checksums mark it as finished."""
    from bcibench.decoder.saving import save_decoder

    # The provenance is the decoder's record of how it was trained.
    provenance = replace(decoder.provenance, cross_validation=dict(estimate))
    shutil.rmtree(work_folder / "decoder", ignore_errors=True)
    save_decoder(decoder.changed(provenance=provenance), work_folder / "decoder")
    write_json(work_folder / "done.json", _compute_checksums(work_folder))
    shutil.rmtree(work_folder / "checkpoints", ignore_errors=True)


def _is_finished(work_folder: Path) -> bool:
    """Whether the folder holds a decoder that was saved completely and has not been damaged since."""
    try:
        return read_json(work_folder / "done.json") == _compute_checksums(work_folder)
    except InputError:  # done.json is missing or unreadable
        return False


def _compute_checksums(work_folder: Path) -> dict[str, str]:
    return {path.name: digest_file(path) for path in sorted(work_folder.glob("decoder/*"))}
