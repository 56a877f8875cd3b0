"""The options of a hyperparameter search, which the user sets as `search.trials=40` and so on.

A "trial" here is one attempt with one choice of settings, as in Optuna, and not an EEG trial. A "study" is
Optuna's stored record of all of a search's trials. `bcibench.workflows.sweeps.search` runs the search.
"""

from typing import Annotated, Literal, TypeAlias

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt

from bcibench.data.datasets.option_types import Names, wrap_in_list
from bcibench.metrics.registry import METRICS
from bcibench.models.base import Share
from bcibench.settings import Settings

# What a search can optimise: the run's own metric ("score"), any metric by name, or one of two counts.
Objective: TypeAlias = Literal["score", *METRICS, "n_channels", "n_parameters"]  # type: ignore[valid-type]


def is_count(objective: str) -> bool:
    """Whether an objective is a count, which a search minimises, and not a metric, which it maximises."""
    return objective.startswith("n_")


class Search(Settings):
    """Try many settings, a trial for each, and choose the best by their scores on validation folds.

    Each choice of `search=`, such as search=eegnet or search=custom, sets these options. The test data is set
    aside during the search, and is used only to score the winning settings.
    """

    name: str | None = None
    """The name under which Optuna stores the search. With null it is derived from the config, data and
    code, so that repeating a command continues the same search."""
    trials: PositiveInt = 40
    """The total number of trials. Pruned and failed trials count, as do those of earlier commands."""
    space: dict[str, str] = {}
    """The options to vary, each with its values as Hydra's choice(...), range(...) or interval(...). Sweeps
    on the command line are added to these, and an option that is given a single value there is not varied."""
    electrodes: Literal["all"] | Names = ()
    """Electrodes that the search may switch on and off, or `all` for every electrode of the dataset."""
    objectives: Annotated[tuple[Objective, ...], BeforeValidator(wrap_in_list)] = Field(
        default=("score",), min_length=1
    )
    """What to optimise. Metrics are maximised, and `score` means the run's metric; `n_channels` and
    `n_parameters` are minimised. With several objectives, the search reports the best trade-offs (the Pareto
    front), picks the winner by the first objective, and prunes nothing."""
    folds: PositiveInt = 3
    """The number of validation folds into which the training data is split; at most one for each subject if
    it is split by subject. With 1, about its last fifth is used for validation."""
    sampler: Literal["tpe", "random"] = "tpe"
    """How a trial's settings are chosen: `tpe` (tree-structured Parzen estimator, Bergstra et al. 2011)
    learns from the earlier trials, and `random` does not."""
    startup_trials: NonNegativeInt = 8
    """The number of trials that `tpe` draws at random before it starts to learn. Pruning starts once half as
    many trials are complete, and at least one."""
    prune: bool = True
    """Stop a trial early if its best score so far is below the median of the complete trials at the same
    point."""
    warm_up: Share = 0.3
    """The share of its first fold's epochs that a trial runs before it may be pruned, rounded to tenths."""
    parallel: PositiveInt | None = None
    """The number of trials to launch at once; null for as many as the launcher can run, which on Slurm is
    taken to be at most 4."""
    storage: str | None = None
    """The URL of Optuna's database. With null it is the environment variable OPTUNA_STORAGE, or else a file
    optuna.db: beside MLflow's database file, in ./mlruns if MLflow has none, or in the cache if tracking is
    off."""

    @property
    def is_pruning(self) -> bool:
        """Whether trials can really be pruned, which needs a single objective that is a metric."""
        return self.prune and len(self.objectives) == 1 and not is_count(self.objectives[0])

    def unused_options(self) -> dict[str, str]:
        """If nothing is pruned, name the options that then have no effect, each with the reason."""
        if self.is_pruning:
            return {}
        unused = ["warm_up"]
        if self.sampler != "tpe":  # TPE reads startup_trials even when nothing is pruned
            unused.append("startup_trials")
        if self.prune:
            return dict.fromkeys(["prune", *unused], "only a search with one metric as its objective prunes")
        return dict.fromkeys(unused, "pruning is off")
