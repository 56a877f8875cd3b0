"""A bench for EEG decoders.

>>> import bcibench
>>> data = bcibench.from_mne({"ann": epochs_a, "bo": epochs_b})
>>> result = bcibench.run(dataset=data, model="tangent_space", preprocessing="bandpass", protocol="loso")
>>> bcibench.load(result).predict_proba(new_epochs)

Each name is imported when it is first used, so that importing bcibench is instant.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from bcibench.compat import import_hook
from bcibench.errors import InputError, suggest

if TYPE_CHECKING:
    from bcibench.api.calibration import calibrate
    from bcibench.api.classifier import Classifier
    from bcibench.api.data import from_arrays, from_mne
    from bcibench.api.decoders import bench, export, finetune, load, predict, run_live
    from bcibench.api.experiments import reproduce, rerun, run, run_audit, run_grid, run_search
    from bcibench.api.inspecting import compare, inspect, ui
    from bcibench.api.lightning import for_lightning
    from bcibench.decoder.decoder import Decoder
    from bcibench.layout import Layout
    from bcibench.reports.result import Result

__version__ = "0.2.0"
__all__ = [
    "Classifier",
    "Decoder",
    "InputError",
    "Layout",
    "Result",
    "bench",
    "calibrate",
    "compare",
    "export",
    "finetune",
    "for_lightning",
    "from_arrays",
    "from_mne",
    "inspect",
    "load",
    "predict",
    "reproduce",
    "rerun",
    "run",
    "run_audit",
    "run_grid",
    "run_live",
    "run_search",
    "ui",
]

# The module that defines each public name.
_MODULE_OF_NAME = {
    "calibrate": "bcibench.api.calibration",
    "Classifier": "bcibench.api.classifier",
    "from_arrays": "bcibench.api.data",
    "from_mne": "bcibench.api.data",
    "bench": "bcibench.api.decoders",
    "export": "bcibench.api.decoders",
    "finetune": "bcibench.api.decoders",
    "load": "bcibench.api.decoders",
    "predict": "bcibench.api.decoders",
    "run_live": "bcibench.api.decoders",
    "reproduce": "bcibench.api.experiments",
    "rerun": "bcibench.api.experiments",
    "run": "bcibench.api.experiments",
    "run_audit": "bcibench.api.experiments",
    "run_grid": "bcibench.api.experiments",
    "run_search": "bcibench.api.experiments",
    "compare": "bcibench.api.inspecting",
    "inspect": "bcibench.api.inspecting",
    "ui": "bcibench.api.inspecting",
    "for_lightning": "bcibench.api.lightning",
    "Decoder": "bcibench.decoder.decoder",
    "Layout": "bcibench.layout",
    "Result": "bcibench.reports.result",
}
# The packages that have public names of their own, such as bcibench.models.EEGNet.
_PUBLIC_PACKAGES = ("data", "decoder", "evaluation", "models", "preprocessing", "protocols", "training")

# These libraries read the variables once, on import, and otherwise reach for the network.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_MODEL_CATALOG_URI", "")
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
import_hook.install()


def __getattr__(name: str) -> Any:
    """Import a public name or package when it is first used."""
    if name in _PUBLIC_PACKAGES:
        return importlib.import_module(f"bcibench.{name}")
    if name not in _MODULE_OF_NAME:
        raise AttributeError(f"bcibench has no '{name}'. {suggest(name, __all__)}")
    from bcibench.utils.caller_state import leaves_no_trace

    # Some libraries change warning filters or environment variables when they are imported.
    module = leaves_no_trace(importlib.import_module)(_MODULE_OF_NAME[name])
    globals()[name] = getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
