"""The loop of a hyperparameter search: ask Optuna for settings, run them as jobs, and tell it the scores.

A "trial" here is one attempt with one choice of settings, not an EEG trial, and the "study" is Optuna's
stored record of all trials. Each trial runs as a job, which trains and scores one experiment, here or on a
cluster. A trial is "pruned" if it is stopped early for its poor score. An objective is what the search
optimises. Every score in this file is a validation score. `search.py` opens the study beforehand, and
afterwards tests the best trial's settings on held-out data.
"""

import logging
from collections.abc import Sequence

import optuna
from optuna.trial import Trial, TrialState

from bcibench.errors import InputError
from bcibench.evaluation.summary import score_in
from bcibench.search.settings import Search
from bcibench.search.study import ask_for_trials, count_finished_trials, group_trials_by_code
from bcibench.tracking.runs import Run
from bcibench.workflows.sweeps.launching import Job, Launcher
from bcibench.workflows.sweeps.space import SearchSpace
from bcibench.workflows.sweeps.worker import JobOutcome

log = logging.getLogger(__name__)


def run_remaining_trials(
    launcher: Launcher,
    run: Run,
    study: optuna.Study,
    search: Search,
    space: SearchSpace,
    fixed_overrides: Sequence[str],
    seed: int,
    code: str,
) -> None:
    """Run trials until `search.trials` of them have ended, counting those of earlier commands.

    Trials are launched in batches, and each batch is waited for before Optuna proposes the next. `run` is the
    search's MLflow run, under which the trials' runs are filed. `space` has the options to vary, and
    `fixed_overrides` are the KEY=VALUE arguments that all trials share. `code` is the short hash of the
    present code, which is noted with each trial that it runs.
    """
    n_reused = count_finished_trials(study)
    if n_reused:
        is_same_code = set(group_trials_by_code(study)) == {code}
        log.info(
            "Reusing %d finished %s with the same %s; %d remain. fresh=true starts again.",
            n_reused,
            "trial" if n_reused == 1 else "trials",
            "config, data and code" if is_same_code else "config and data, but other code",
            max(0, search.trials - n_reused),
        )
    n_remaining = search.trials - n_reused
    while n_remaining > 0:
        batch_size = min(n_remaining, search.parallel or launcher.width)  # width: how many jobs run at once
        trials = ask_for_trials(study, search, space.distributions, seed, batch_size)
        for trial in trials:
            trial.set_user_attr("code", code)
        jobs = [
            Job(
                overrides=[*fixed_overrides, *space.overrides(trial.params)],
                out=launcher.out / "trials" / str(trial.number),
                name=f"trial {trial.number} (validation)",
                extra={"study": search.name, "trial": trial.number},
            )
            for trial in trials
        ]
        outcomes = launcher.launch(jobs, run.id)
        if all(outcome.status == "lost" for outcome in outcomes) and count_finished_trials(study) == 0:
            raise InputError(f"No trial could run: {outcomes[0].message} Check the launcher's settings.")
        _record_batch(study, trials, outcomes, search, run, launcher.is_cluster)
        n_remaining = search.trials - count_finished_trials(study)


def _record_batch(
    study: optuna.Study,
    trials: Sequence[Trial],
    outcomes: Sequence[JobOutcome],
    search: Search,
    run: Run,
    on_cluster: bool,
) -> None:
    """Record how a batch of trials ended, and then raise if a cluster has lost one for the first time.

    A job is "lost" if the launcher could not get it to its end, as when its process keeps dying. On a
    cluster, that need not be the fault of the trial's settings. So that trial is left running in the study,
    for the next command to take up, and counts as failed only if it is lost again.
    """
    loss_messages = []
    for trial, outcome in zip(trials, outcomes, strict=True):
        if outcome.status == "lost" and on_cluster and not trial.user_attrs.get("lost"):
            trial.set_user_attr("lost", True)
            loss_messages.append(f"Trial {trial.number} did not finish: {outcome.message}.")
        else:
            _record_trial(study, trial, outcome, search, run)
    if loss_messages:
        raise InputError(
            f"{loss_messages[0]} Check the cluster, and the job's time and memory. The same command takes it "
            "up again."
        )


def _record_trial(study: optuna.Study, trial: Trial, outcome: JobOutcome, search: Search, run: Run) -> None:
    """Tell Optuna that a trial was pruned, has failed, or is complete with these values of the objectives."""
    summary = outcome.summary  # the job's result.json; empty unless it finished
    job_details = {
        "seconds": outcome.seconds,
        "share": outcome.share,  # how much of it ran before it was pruned
        "message": outcome.message,
        "run_id": summary.get("run_id"),
    }
    trial.set_user_attr("bcibench", job_details)
    if outcome.status == "pruned":
        study.tell(trial, state=TrialState.PRUNED)
        log.info("trial %d: %s", trial.number, outcome.message)
        return
    if outcome.status != "finished":
        study.tell(trial, state=TrialState.FAIL)
        log.info("trial %d: failed", trial.number)
        return

    # An objective is either a metric, which the summary has under its name, or one of these two counts.
    counts = {"n_channels": len(summary["channels"]), "n_parameters": summary["folds"][0]["n_parameters"]}
    scores_and_counts = {**summary, **counts}
    values = {objective: score_in(scores_and_counts, objective) for objective in search.objectives}
    study.tell(trial, list(values.values()))

    first_objective = search.objectives[0]
    if first_objective not in counts:  # MLflow draws these points as a curve over the trials
        run.series([(trial.number, {"validation_score": values[first_objective]})])
    values_text = ", ".join(f"{objective} {value:.4g}" for objective, value in values.items())
    log.info("trial %d: validation %s", trial.number, values_text)
