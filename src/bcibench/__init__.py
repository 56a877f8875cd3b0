"""bcibench trains EEG decoders, tests them on held-out trials, and runs them live or on a device.

A decoder is a trained model together with its preprocessing: it takes EEG and gives the probability of
each class. Start with `from_mne` or `from_arrays` to hand over your data, `run` to train and test, and
`load` to get the trained decoder. This example tests on each subject in turn, after training on the others
("loso"). `final=True` then trains a decoder on all trials; without it, `load` would give the first fold's.

>>> import bcibench
>>> data = bcibench.from_mne({"ann": epochs_a, "bo": epochs_b})
>>> result = bcibench.run(data, model="tangent_space", preprocessing="bandpass", protocol="loso", final=True)
>>> bcibench.load(result).predict_proba(new_epochs)

Each command of the command line has a function here (`audit` is `run_audit`, and `live` is `run_live`), and
`Classifier` offers the models to scikit-learn. The functions are defined in `bcibench.api`. Each is imported
only when it is first used, so that `import bcibench` does not wait for PyTorch or MNE.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from bcibench.compat import import_hook
from bcibench.errors import InputError, suggest

# Editors and type checkers read these imports. At run time, `__getattr__` below makes them on demand.
if TYPE_CHECKING:
    from bcibench.api.calibration import calibrate
    from bcibench.api.classifier import Classifier
    from bcibench.api.data import from_arrays, from_mne
    from bcibench.api.decoders import finetune, load, predict, run_live
    from bcibench.api.deployment import bench, export
    from bcibench.api.experiments import reproduce, rerun, run, run_audit
    from bcibench.api.explaining import explain
    from bcibench.api.inspecting import compare, inspect, ui
    from bcibench.api.lightning import for_lightning
    from bcibench.api.sweeps import run_grid, run_search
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
    "explain",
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
    "finetune": "bcibench.api.decoders",
    "load": "bcibench.api.decoders",
    "predict": "bcibench.api.decoders",
    "run_live": "bcibench.api.decoders",
    "bench": "bcibench.api.deployment",
    "export": "bcibench.api.deployment",
    "reproduce": "bcibench.api.experiments",
    "rerun": "bcibench.api.experiments",
    "run": "bcibench.api.experiments",
    "run_audit": "bcibench.api.experiments",
    "explain": "bcibench.api.explaining",
    "compare": "bcibench.api.inspecting",
    "inspect": "bcibench.api.inspecting",
    "ui": "bcibench.api.inspecting",
    "for_lightning": "bcibench.api.lightning",
    "run_grid": "bcibench.api.sweeps",
    "run_search": "bcibench.api.sweeps",
    "Decoder": "bcibench.decoder.decoder",
    "Layout": "bcibench.layout",
    "Result": "bcibench.reports.result",
}
# The packages that have public names of their own, such as bcibench.models.EEGNet. They too import each
# name only when it is first used.
_PUBLIC_PACKAGES = ("data", "decoder", "evaluation", "models", "preprocessing", "protocols", "training")

# Keep MLflow and ONNX Runtime from contacting their makers' servers, to report their use or, in MLflow's
# case, to fetch a catalogue of language models. The variables are set here, before either is imported,
# because importing can already start the reporting.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_MODEL_CATALOG_URI", "")
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

# Keep the module paths and names of earlier releases importable; see `bcibench.compat`.
import_hook.install()


def __getattr__(name: str) -> Any:
    """Import a public name or package. Python calls this for any name that the module does not have yet."""
    if name in _PUBLIC_PACKAGES:
        return importlib.import_module(f"bcibench.{name}")
    if name not in _MODULE_OF_NAME:
        raise AttributeError(f"bcibench has no '{name}'. {suggest(name, __all__)}")
    from bcibench.utils.caller_state import restores_caller_state

    # Some libraries change warning filters or environment variables when they are imported.
    import_without_side_effects = restores_caller_state(importlib.import_module)
    module = import_without_side_effects(_MODULE_OF_NAME[name])
    globals()[name] = getattr(module, name)  # so that the next use does not come here
    return globals()[name]


def __dir__() -> list[str]:
    """List the public names for tab completion, including those that are not imported yet."""
    return [*__all__, "__version__"]
