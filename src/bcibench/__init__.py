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

from bcibench import _moved
from bcibench.errors import InputError, suggest

if TYPE_CHECKING:
    from bcibench._api.calibration import calibrate
    from bcibench._api.classifier import Classifier
    from bcibench._api.data import from_arrays, from_mne
    from bcibench._api.decoders import bench, export, finetune, load, predict, run_live
    from bcibench._api.experiments import reproduce, rerun, run, run_audit, run_grid, run_search
    from bcibench._api.lightning import for_lightning
    from bcibench._api.looking import compare, inspect, ui
    from bcibench.decoder.decoder import Decoder
    from bcibench.reports._result import Result

__version__ = "0.1.0"
__all__ = [
    "Classifier",
    "Decoder",
    "InputError",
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

_HOMES = {
    "_api.calibration": ["calibrate"],
    "_api.classifier": ["Classifier"],
    "_api.data": ["from_arrays", "from_mne"],
    "_api.decoders": ["bench", "export", "finetune", "load", "predict", "run_live"],
    "_api.experiments": ["reproduce", "rerun", "run", "run_audit", "run_grid", "run_search"],
    "_api.lightning": ["for_lightning"],
    "_api.looking": ["compare", "inspect", "ui"],
    "decoder.decoder": ["Decoder"],
    "reports._result": ["Result"],
}

# These libraries read the variables once, on import, and otherwise reach for the network.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_MODEL_CATALOG_URI", "")
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
_moved.install()


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            from bcibench._caller import leaves_no_trace

            module = leaves_no_trace(importlib.import_module)(f"bcibench.{home}")
            return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"bcibench has no '{name}'. {suggest(name, __all__)}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
