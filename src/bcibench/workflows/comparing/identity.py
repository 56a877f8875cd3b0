"""The rules by which runs count as being on the same data, of the same people, or of the same method.

All go by a run's `settings`: its config with dotted keys, such as "training.lr". A run of an earlier release
lacks the options that were added since, and the output of `bcibench predict` has no settings at all.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from bcibench.metrics.benchmark import is_network_run
from bcibench.metrics.ranking import ScoredRun
from bcibench.utils.moved_paths import find_moved_path

FlatSettings = dict[str, Any]

# These options of a dataset do not say where its recordings come from. Those that pick trials show in the
# trials that were tested. The others, such as `window` and `channels`, choose what a method gets of a trial.
_OPTIONS_APART_FROM_SOURCE = {
    *("subjects", "exclude", "sessions", "classes", "target", "trials_per_class"),
    *("channels", "exclude_channels", "region", "window", "slices", "resample"),
    *("url", "accept_licence", "check_amplitude"),
}
# These say how a run is computed, and not what.
_SETTINGS_WITHOUT_BEARING = {
    *("seed", "model.path", "training.device", "training.compile"),
    *("training.checkpoint_seconds", "training.draw_test_loss"),
}
# A classical model ignores all of `training` but these.
_CLASSICAL_TRAINING_SETTINGS = {"training.balance_classes", "training.online_lr"}
# MOABB's names for datasets that bcibench also reads by itself, with the name of bcibench's class.
_MOABB_TWINS = {"PhysionetMI": "PhysioNet"}


def have_same_source(first: ScoredRun, second: ScoredRun) -> bool:
    """Whether two runs read the same recordings, perhaps with other channels or another window."""
    fingerprint = first.summary.get("data_fingerprint")
    if fingerprint and fingerprint == second.summary.get("data_fingerprint"):
        return True
    first_source, second_source = describe_source(first), describe_source(second)
    return all(first_source[key] == second_source[key] for key in first_source.keys() & second_source.keys())


def describe_source(run: ScoredRun) -> FlatSettings:
    """Pick the settings that say where a run's recordings come from, with each folder where it is today."""
    source = {}
    for key, value in run.settings.items():
        option = key.rpartition(".")[2]
        if key.startswith("dataset.") and option not in _OPTIONS_APART_FROM_SOURCE:
            source[key] = _locate(value) if option == "root" else value
    return source


def _locate(root: str | None) -> str | None:
    return str(find_moved_path(root).resolve()) if root else None


def list_people(run: ScoredRun) -> set[tuple[Any, ...]]:
    """List the people whom a run tested, each as the collection that they are in and their name there."""
    dataset = run.summary.get("config", {}).get("dataset")
    if not dataset:
        return set()
    people = set()
    for subject in set(run.predictions["subject"]):
        if "sets" in dataset:  # in `dataset=[a,b]`, subject 1 of a is called "a:1"
            member, _, name = subject.partition(":")
            people.add((*_identify_collection(dataset["sets"].get(member, dataset)), name))
        else:
            people.add((*_identify_collection(dataset), subject))
    return people


def _identify_collection(dataset: Mapping[str, Any]) -> tuple[Any, ...]:
    """Identify the people that a dataset's options draw from. Any copy of a public set is that set."""
    kind = dataset["kind"]
    if kind == "Moabb":
        return (_MOABB_TWINS.get(dataset["name"], dataset["name"]),)
    if kind == "PhysioNet":
        return (kind,)
    if kind == "Synthetic":
        return (kind, dataset["seed"])
    return (kind, _locate(dataset.get("root")))


def select_effective_settings(run: ScoredRun) -> FlatSettings:
    """Pick the settings of a run that bear on its predictions, apart from the seed."""
    is_network = is_network_run(run)
    settings = {}
    for key, value in run.settings.items():
        is_ignored = (
            key.startswith("training.") and not is_network and key not in _CLASSICAL_TRAINING_SETTINGS
        )
        # An option that is off is left out, so that it equals its absence in a run of an earlier release.
        # The arguments of a user's class are kept, since their defaults are not known.
        is_off = not value and not key.startswith(("model.arguments.", "model.parameters."))
        if not is_ignored and not is_off and key not in _SETTINGS_WITHOUT_BEARING:
            settings[key] = value
    return settings


def describe_methods(runs_by_dataset: Sequence[Sequence[ScoredRun]]) -> list[list[FlatSettings]]:
    """Describe each run's method by settings that are equal if, and only if, the method is the same.

    The settings that go with a dataset are left out, unless the runs on one dataset differ in them. So a
    method may have another window or protocol on each dataset, but two windows on one dataset are two
    methods.
    """
    all_settings = [[select_effective_settings(run) for run in runs] for runs in runs_by_dataset]
    varied_keys = {key for settings in all_settings for key in find_differing_keys(settings)}
    if len(runs_by_dataset) > 1:  # each has one source, however its folder was spelt
        varied_keys -= {key for runs in runs_by_dataset for run in runs for key in describe_source(run)}
    # A user's module may be that of a dataset, so its code counts only if it was edited between two runs.
    flat_settings = [one for settings in all_settings for one in settings]
    unedited_code = {
        key
        for one in flat_settings
        for key in one
        if key.startswith("code of ") and all(other.get(key, one[key]) == one[key] for other in flat_settings)
    }

    def describe(settings: FlatSettings) -> FlatSettings:
        return {
            key: value
            for key, value in settings.items()
            if key not in unedited_code and (key in varied_keys or not goes_with_dataset(key, settings))
        }

    return [[describe(one) for one in settings] for settings in all_settings]


def goes_with_dataset(key: str, settings: FlatSettings) -> bool:
    """Whether a setting has to suit the data, as the protocol and the flicker or mains frequencies do."""
    section, _, option = key.rpartition(".")
    is_mains_frequency = option == "frequency" and settings.get(f"{section}.kind") == "Notch"
    return key.startswith(("dataset.", "protocol.", "model.frequencies")) or is_mains_frequency


def find_differing_keys(all_settings: Sequence[FlatSettings]) -> list[str]:
    """List the keys whose value is not the same in all the settings, or which some lack."""
    keys = dict.fromkeys(key for settings in all_settings for key in settings)
    return [key for key in keys if any(one.get(key) != all_settings[0].get(key) for one in all_settings)]


def get_model_title(settings: FlatSettings) -> str:
    """Get the name of the model's class, or of the user's network or estimator that it wraps."""
    return str(settings.get("model.name") or settings.get("model.kind", "")).removeprefix("own ")
