"""Choosing which data a job of a hyperparameter search may see. This runs in the job's worker.

A job trains and tests one experiment, and a search has two kinds. A trial (in Optuna's sense, not an EEG
trial) tries one choice of settings, and must see only validation folds inside the training data. The last job
trains the best trial's settings, the "winner", and tests them on the data that was set aside. Both arrive
with the protocol (the way of making folds) that the user chose. It is wrapped here in `InnerFolds` for a
trial, and in `SetAside` for the winner.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bcibench.evaluation.experiment import Experiment
from bcibench.protocols.nested import InnerFolds, SetAside
from bcibench.search.settings import Search

if TYPE_CHECKING:
    from bcibench.search.pruning import Pruner


def prepare_search_job(
    experiment: Experiment, config: Mapping[str, Any], job: Mapping[str, Any]
) -> tuple[Experiment, "Pruner | None"]:
    """Return the experiment with this job's protocol, and the `Pruner` that may stop it early, if any.

    `job` is the `JobContext` of `worker.py`. `job["study"]` is the name under which Optuna stores the search.
    `job["trial"]` is the trial's number, and is absent in the winner's job.
    """
    # These import Optuna, which the jobs of a grid or table do not need.
    from bcibench.search.pruning import Pruner
    from bcibench.search.study import get_running_trial, load_study

    search = Search.checked({**config["search"], "name": job["study"]}, "search")
    study = load_study(search)
    # The subjects or EEG trials that were set aside when the search began. `open_study` stored them, and as
    # `pinned` they keep the split the same for every job.
    set_aside = study.user_attrs["bcibench"]["set_aside"]

    is_winner = "trial" not in job
    if is_winner:
        return experiment.changed(protocol=SetAside(outer=experiment.protocol, pinned=set_aside)), None

    validation_protocol = InnerFolds(outer=experiment.protocol, pinned=set_aside, k=search.folds)
    validation_experiment = experiment.changed(protocol=validation_protocol)
    if not search.is_pruning:
        return validation_experiment, None
    return validation_experiment, Pruner(get_running_trial(study, job["trial"]), search.objectives[0])
