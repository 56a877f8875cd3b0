"""The plugin through which Hydra runs bcibench's grids and Optuna searches.

In Hydra's terms, a "sweeper" decides which jobs a command with -m (multirun) consists of, and a "launcher"
runs them: one after another, in parallel, or on a cluster. Hydra accepts a sweeper only from the namespace
`hydra_plugins`, which is why this small package lies outside `bcibench`. The work itself is done in
`bcibench.workflows.sweeps`. `config_source.py` has a second plugin, which reads a user's YAML files.

Every Hydra application imports this package when it starts, so it imports little itself. It takes the
place of hydra-optuna-sweeper, which pins Optuna 2, cannot stop an unpromising Optuna trial (one set of
settings) early, and runs the finished trials again when a search is resumed.
"""

from typing import Any

from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig


class BcibenchSweeper(Sweeper):
    """Holds Hydra's config and launcher for a grid or search. conf/hydra/sweeper/bcibench.yaml names it."""

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        """Make the launcher that the config chooses, which will call `task_function` for each job."""
        self.hydra_context = hydra_context
        self.config = config
        self.launcher = Plugins.instance().instantiate_launcher(
            hydra_context=hydra_context, task_function=task_function, config=config
        )

    def sweep(self, arguments: list[str]) -> Any:
        """Run the grid or search that the `key=value` words in `arguments` describe, and print its result.

        Returns the exit status. This is for callers that go through Hydra's interface: bcibench's own
        commands take `launcher` and `config` from this object, and run the jobs themselves.
        """
        from bcibench.compat.commands import run_sweep

        return run_sweep(self, arguments)
