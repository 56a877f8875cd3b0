"""bcibench's sweeper: grids, and searches on current Optuna.

Every Hydra application imports this module when it starts, so it imports little. It replaces
hydra-optuna-sweeper, which pins Optuna 2, cannot prune, and runs all trials again on resuming.
"""

from typing import Any

from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig


class BcibenchSweeper(Sweeper):
    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self.hydra_context, self.config = hydra_context, config
        self.launcher = Plugins.instance().instantiate_launcher(
            hydra_context=hydra_context, task_function=task_function, config=config
        )

    def sweep(self, arguments: list[str]) -> Any:
        from bcibench.compat.commands import run_sweep

        return run_sweep(self, arguments)
