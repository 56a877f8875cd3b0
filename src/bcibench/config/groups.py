"""The config groups and top-level options that a user can set, and the choices that each group offers.

A config group is a folder of YAML files in `conf/`, and each file in it is one choice: `model=eegnet`
chooses `conf/model/eegnet.yaml`. The choices that come with bcibench are called "shipped". Users add
theirs in folders of the same layout, which they name with `--config-dir` (here `config_dirs`).
"""

from collections.abc import Sequence
from pathlib import Path

from bcibench.config.python_objects import get_offered_objects

GROUPS = (
    "dataset",
    "preprocessing",
    "augmentation",
    "model",
    "training",
    "protocol",
    "search",
    "experiment",
)
"""The groups that a user can choose from. `search` holds the settings of an Optuna search. The folders
conf/hydra and conf/tuned are not among them."""
SECTIONS = (
    "dataset",
    "preprocessing",
    "augmentation",
    "model",
    "training",
    "protocol",
    "search",
    "tracking",
)
"""The keys of a config that hold options of their own, as in `training.epochs=30`.

`experiment` is a group but not a section: its files only set the other groups and their options.
`tracking` is a section but not a group: it has no files to choose from.
"""
TOP_LEVEL_OPTIONS = ("seed", "shuffle_labels", "metric", "jobs", "threads", "fresh", "final", "out", "name")
"""The options that belong to no section. They are the fields of `RunOptions` in `building.py`, which
inherits `jobs`, `threads` and `fresh` from `Execution` in evaluation/runner.py."""


def find_shipped_folder(name: str) -> Path:
    """Find the folder "conf" or "experiments" that comes with bcibench.

    It lies inside the package when that was installed from a wheel, and at the top of a git checkout.
    "experiments" holds the published tables of `bcibench reproduce`, and is not the group conf/experiment.
    """
    package_folder = Path(__file__).resolve().parents[1]
    if (package_folder / name).is_dir():
        return package_folder / name
    checkout_folder = package_folder.parents[1]
    return checkout_folder / name


def list_shipped_choices(group: str) -> set[str]:
    """List the choices of a group that come with bcibench, such as "eegnet" for "model"."""
    return _choices_in(find_shipped_folder("conf"), group)


def list_choices(group: str, config_dirs: Sequence[Path] = ()) -> list[str]:
    """List all choices of a group, sorted: the shipped ones, the user's files, and objects from Python.

    The last are the "offered" objects, which were passed in place of a name, as in
    `bcibench.run(model=my_network)`.
    """
    names = list_shipped_choices(group)
    for config_dir in config_dirs:
        names |= _choices_in(config_dir, group)
    for key in get_offered_objects():  # each is "GROUP/NAME"
        if key.startswith(f"{group}/"):
            names.add(key.partition("/")[2])
    return sorted(names)


def _choices_in(config_dir: Path, group: str) -> set[str]:
    return {path.stem for path in (config_dir / group).glob("*.yaml")}


def is_hidden_by_shipped_file(path: Path, group: str) -> bool:
    """Whether Hydra would ignore a user's YAML file, because a shipped choice has the same name.

    An exact copy of the shipped file does not count as hidden, since ignoring it changes nothing.
    """
    if path.stem not in list_shipped_choices(group):
        return False
    return path.read_bytes() != (find_shipped_folder("conf") / group / path.name).read_bytes()
