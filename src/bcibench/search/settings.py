"""The options of a search."""

from typing import Annotated, Literal, TypeAlias

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt

from bcibench.data.datasets.base import Names, as_list
from bcibench.metrics.registry import METRICS
from bcibench.models.base import Share
from bcibench.settings import Settings

Objective: TypeAlias = Literal["score", *METRICS, "n_channels", "n_parameters"]  # type: ignore[valid-type]


class Search(Settings):
    """A search sees validation scores only. A test part that it never touched scores its winner."""

    name: str | None = None
    """The study's name; null derives one from the config, so the same command goes on."""
    trials: PositiveInt = 40
    """Trials in all, counting the pruned, the failed, and those of earlier attempts."""
    space: dict[str, str] = {}
    """Keys with Hydra's choice(...), range(...) or interval(...). Sweeps on the command line add to it."""
    electrodes: Literal["all"] | Names = ()
    """Electrodes to switch on and off, or `all` of the dataset's."""
    objectives: Annotated[tuple[Objective, ...], BeforeValidator(as_list)] = Field(
        default=("score",), min_length=1
    )
    """`score` is the run's metric. Counts are minimised. Several give a Pareto front, and no pruning."""
    folds: PositiveInt = 3
    """Validation folds inside the training side; 1 validates on its last fifth."""
    sampler: Literal["tpe", "random"] = "tpe"
    """How trials are proposed."""
    startup_trials: NonNegativeInt = 8
    """TPE draws so many trials at random first; pruning waits for half as many to finish."""
    prune: bool = True
    """Stop a trial that lies below the median of the finished ones at the same point."""
    warm_up: Share = 0.3
    """Share of the first fold's epochs before a trial may be pruned."""
    parallel: PositiveInt | None = None
    """Trials launched at once; null for as many as the launcher runs."""
    storage: str | None = None
    """Optuna's database URL; null for OPTUNA_STORAGE, or else optuna.db beside the MLflow store."""

    @property
    def is_pruning(self) -> bool:
        return self.prune and len(self.objectives) == 1 and not self.objectives[0].startswith("n_")

    def unused_options(self) -> dict[str, str]:
        if self.is_pruning:
            return {}
        idle = ["warm_up"] if self.sampler == "tpe" else ["warm_up", "startup_trials"]
        if self.prune:
            return dict.fromkeys(["prune", *idle], "only a search with one measure as its objective prunes")
        return dict.fromkeys(idle, "pruning is off")
