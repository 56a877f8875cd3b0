"""Hashing the code on which an experiment's results depend, so that the cache notices when it changes.

A *digest* is a hash. An experiment's *parts* are its datasets, model, protocol and preprocessing steps.
"""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bcibench.evaluation.experiment_settings import Experiment
from bcibench.settings import Settings
from bcibench.utils.digests import (
    digest_bcibench_source,
    digest_json,
    digest_option_contents,
    digest_user_classes,
    get_installed_versions,
    refers_to_code,
)

# Another version of any of these may change the results, so cached folds are then not reused.
_LIBRARIES = (
    "torch",
    "pytorch-lightning",
    "numba",
    "numpy",
    "scipy",
    "scikit-learn",
    "mne",
    "moabb",
    "pyriemann",
)


def _list_parts(experiment: Experiment) -> list[Settings]:
    """The parts that may be of a user's own class: datasets, model, protocol and preprocessing steps."""
    combined_datasets = getattr(experiment.dataset, "sets", {}).values()  # with `dataset=combined`
    datasets = [experiment.dataset, *combined_datasets]
    return [*datasets, experiment.model, experiment.chosen_protocol, *experiment.preprocessing]


def list_part_classes(experiment: Experiment) -> list[type]:
    """The Python class of each dataset, the model, the protocol and each preprocessing step.

    For a user's own network, this is the network's class and not that of the `Model` that wraps it.
    """
    # `module` is the network's class in the `CustomNetwork` of models/custom.py.
    return [getattr(part, "module", type(part)) for part in _list_parts(experiment)]


def has_user_code(experiment: Experiment) -> bool:
    """Whether a part is of the user's own class, or an option or estimator holds the user's code."""
    if any(not cls.__module__.startswith("bcibench.") for cls in list_part_classes(experiment)):
        return True
    if getattr(experiment.model, "has_user_code", False):  # an `Estimator` knows
        return True
    return any(refers_to_code(options) for options in _list_options_beyond_json(experiment))


def digest_experiment_code(experiment: Experiment) -> str:
    """Compute a digest of what the results depend on besides the data and `Experiment.describe`.

    That is bcibench's source, the user's own code, the objects and files that options refer to, and the
    versions of the numerical libraries.
    """
    option_digests = [digest_option_contents(options) for options in _list_options_beyond_json(experiment)]
    libraries = list(_LIBRARIES)
    if type(experiment.model).__name__ == "Braindecode" and find_spec("braindecode"):
        libraries.append("braindecode")
    return digest_json(
        digest_bcibench_source(),
        digest_user_classes(*list_part_classes(experiment)),
        option_digests,
        get_installed_versions(" ".join(libraries)),
    )


def _list_options_beyond_json(experiment: Experiment) -> list[dict[str, Any]]:
    """List the dicts of options that may hold a Python object or name a file, whose content JSON misses.

    Those are the arguments of a user's or braindecode's network, the options of the user's own parts,
    `model.weights` and all options of training and augmentation.
    """
    groups = [getattr(experiment.model, "arguments", {})]
    for part in _list_parts(experiment):
        if not type(part).__module__.startswith("bcibench."):
            groups.append(dict(part))
    weights = getattr(experiment.model, "weights", None)
    if weights:
        weights = str(Path(weights).expanduser())
    return [*groups, {"weights": weights}, dict(experiment.training), dict(experiment.augmentation)]
