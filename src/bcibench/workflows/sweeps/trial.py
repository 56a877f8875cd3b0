"""A search's job as its worker sees it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bcibench.evaluation.experiment import Experiment
from bcibench.protocols.nested import InnerFolds, SetAside
from bcibench.search.settings import Search

if TYPE_CHECKING:
    from bcibench.search.pruning import Pruner


def prepare_trial(
    experiment: Experiment, config: Mapping[str, Any], job: Mapping[str, Any]
) -> tuple[Experiment, "Pruner | None"]:
    """A numbered trial gets validation folds only; the winner gets the part that was set aside."""
    from bcibench.search.pruning import Pruner
    from bcibench.search.study import load_study, trial_numbered

    search = Search.checked({**config["search"], "name": job["study"]}, "search")
    study = load_study(search)
    pinned = study.user_attrs["bcibench"]["set_aside"]
    if "trial" not in job:
        return experiment.changed(protocol=SetAside(outer=experiment.protocol, pinned=pinned)), None
    inner = experiment.changed(protocol=InnerFolds(outer=experiment.protocol, pinned=pinned, k=search.folds))
    return inner, Pruner(
        trial_numbered(study, job["trial"]), search.objectives[0]
    ) if search.is_pruning else None
