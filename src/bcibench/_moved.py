"""Where the public names of release 0.1 are now, and the import hook that forwards them."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

MOVED = {
    # An old module: the modules that now hold its names, which are searched in this order.
    "commands.arguments": "_config.overrides _config.folders _workflows.output",
    "commands.audit": "_workflows.audit",
    "commands.bench": "_workflows.bench",
    "commands.building": "_config.building",
    "commands.composition": "_config.composition",
    "commands.export": "_workflows.export",
    "commands.finetune": "_workflows.finetune",
    "commands.job": "_workflows.output _workflows.run",
    "commands.live": "_workflows.live",
    "commands.main": "_caller",
    "commands.options": "_workflows.options",
    "commands.sweeps": "",
    "commands.sweeps.grid": "commands._released _workflows.sweeps.grid",
    "commands.sweeps.launching": "_workflows.sweeps.launching commands._released",
    "commands.sweeps.search": "commands._released _workflows.sweeps.search",
    "commands.sweeps.search_report": "_workflows.sweeps.search_report commands._released _config.stored",
    "commands.sweeps.space": "_workflows.sweeps.space",
    "commands.sweeps.start": "commands._released",
    "commands.sweeps.task": "_workflows.sweeps.task",
    "commands.sweeps.trial": "_workflows.sweeps.trial",
    "commands.tables": "",
    "commands.tables.accuracy": "_workflows.tables.accuracy commands._released",
    "commands.tables.definition": "_workflows.tables.definition",
    "commands.tables.jetson": "commands._released _workflows.tables.jetson",
    "commands.tables.live": "_workflows.tables.live",
    "commands.tables.planning": "_workflows.tables.planning",
    "commands.tables.running": "commands._released _workflows.tables.running",
    "garbage": "_own_process",
    "models.fast": "models._fast.layers models._fast.spectral",
    "models.kernels": "",
    "models.kernels.eegnet": "models._fast.kernels.eegnet",
    "models.kernels.filtering": "models._fast.kernels.filtering",
    "models.kernels.jit": "models._fast.kernels.jit",
    "models.kernels.maxima": "models._fast.kernels.maxima",
    "models.kernels.pooling": "models._fast.kernels.pooling",
    "models.kernels.softsign": "models._fast.kernels.softsign",
    "models.moments": "models._fast.moments",
    "models.network": "models._fast.choice",
    "models.spectral": "models._fast.spectral",
    "models.written_out": "models._fast.numpy_steps",
    "reports.ranking": "evaluation._ranking",
    "tracking.lookup": "tracking.lookup",
    "training.loop": "training.loop",
}
RENAMED = {
    "Contestant": "ScoredRun",
    "Found": "LoadedDecoder",
    "Material": "TrainingData",
    "Planned": "PlannedCell",
    "collect": "collect_garbage",
    "freeze_imports": "claim_process",
    "write_winner": "write_recipe",
}


def _forward(module: ModuleType, homes: str) -> None:
    """Let a module answer for the names that it lacks."""

    def spaces() -> Any:
        return (vars(importlib.import_module(f"bcibench.{home}")) for home in homes.split())

    def find(name: str) -> Any:
        if name == "__all__":  # for `import *`
            names = {key for space in (vars(module), *spaces()) for key in space}
            names |= {old for old, new in RENAMED.items() if new in names}
            return sorted(key for key in names if not key.startswith("_"))
        if not name.startswith("_"):
            for space in spaces():
                if (now := RENAMED.get(name, name)) in space:
                    return space[now]
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find


class _Loader:
    """Loads the module's file, if it still has one, and then adds the forwarding."""

    def __init__(self, homes: str, real: Any = None) -> None:
        self.homes, self.real = homes, real

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if self.real:
            self.real.exec_module(module)
        _forward(module, self.homes)

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("real"), name)  # get_source and the like


class _Finder:
    """Answers for the modules in the table, and for no other."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: Any = None
    ) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "bcibench" or old not in MOVED:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:  # gone, or only a folder of stale bytecode is left
            spec = ModuleSpec(name, None, is_package=not MOVED[old])
        spec.loader = _Loader(MOVED[old], spec.loader)  # type: ignore[assignment]
        return spec


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
