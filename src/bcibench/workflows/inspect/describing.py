"""The entry points of `bcibench inspect`, for a recording, a folder of recordings, or a dataset.

In each case the data is read, and summarised and plotted by `signals.py`. A dataset config is then put
together: the options that `bcibench run` needs in order to train on this data. For the user's own files,
those are the options of `bcibench.data.Files`, such as `root`, `pattern`, `events` and `window`. Whatever the
user did not give is proposed from the data. `present_inspection` writes that config as a YAML file.

To inspect a dataset, rather than a file or folder, the user gives `dataset=`, which defines the classes and
trials. The findings are collected in a dict, `summary`, which becomes result.json. `summary.py` in this
folder lists its keys.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import field_validator

from bcibench.config.building import build_dataset
from bcibench.config.composition import compose_config
from bcibench.config.overrides import get_override_key
from bcibench.data.datasets.option_types import Names
from bcibench.data.datasets.snapshot import Snapshot
from bcibench.data.datasets.user_files import Files
from bcibench.data.events import invert_event_map, match_event_names
from bcibench.data.identifiers import make_natural_sort_key
from bcibench.data.loading import load_trials
from bcibench.data.path_patterns import FOLDER_FORMATS
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Recording
from bcibench.errors import InputError, listing
from bcibench.reports.result import Result
from bcibench.settings import format_unused_warnings
from bcibench.utils.repeated_warnings import merge_repeated_warnings
from bcibench.workflows.inspect.folder import propose_dataset
from bcibench.workflows.inspect.presenting import present_inspection
from bcibench.workflows.inspect.proposing import DEFAULT_N_FOLDS, exclude_empty_channels
from bcibench.workflows.inspect.signals import examine_recording, examine_trials, find_cues, find_empty_eeg
from bcibench.workflows.inspect.survey import count_events
from bcibench.workflows.options import CommandOptions
from bcibench.workflows.output import make_output_folder, warn

# How a config names the dataset class for the user's own files.
_FILES_TARGET = "bcibench.data.Files"

# A subject needs one trial of each class to train on, and one to test on.
_MIN_TRIALS_PER_CLASS = 2
# Inspecting one file should not read its whole folder.
_NEIGHBOURS_TO_COMPARE = 2


class InspectOptions(CommandOptions, ReadOptions):
    """The options of `inspect` on a file or a folder."""

    input: str
    """A recording, or a folder of recordings."""
    pattern: str | None = None
    """For a folder: the pattern of its recordings' paths, as in sub-{subject}/*.edf; null to have one
    proposed."""
    task: Names | None = None
    """For a BIDS folder: the task to read, or several; null to have one proposed."""
    events: dict[str, Names] | None = None
    """For each class whose average is to be plotted, the events that mark it; null to have classes proposed
    from standard event codes, or else from the commonest events."""
    window: tuple[float, float] | None = None
    """The start and end of a trial, in seconds from its event; null to have a window proposed from the time
    between the events."""
    check_amplitude: bool = False
    """Refuse a single recording whose amplitude cannot be that of EEG. By default, and always for a folder,
    `inspect` only warns of it."""

    @field_validator("events")
    @classmethod
    def _check_events_are_unambiguous(cls, events: dict[str, Names] | None) -> dict[str, Names] | None:
        invert_event_map(events or {})  # raises if an event belongs to two classes
        return events


def inspect_file(options: InspectOptions, recording: Recording | None = None) -> Result:
    """Inspect the file or the folder `options.input`.

    A Python caller whose input is in memory passes it as `recording`. No dataset config is proposed for it.
    """
    path = Path(options.input).expanduser().absolute()
    is_on_disk = recording is None
    events = {name: list(codes) for name, codes in (options.events or {}).items()}
    # The options that the user set and that belong in the dataset config too.
    user_options = options.model_dump(
        mode="json", include=options.model_fields_set & {*ReadOptions.model_fields, "pattern", "task"}
    )
    # In a few formats, such as EGI's .mff, a single recording is a folder.
    if is_on_disk and path.is_dir() and path.suffix.lower() not in FOLDER_FORMATS:
        if events:
            user_options["events"] = events
        if options.window:
            user_options["window"] = options.window
        return _inspect_folder(path, user_options, options.out)

    warn(format_unused_warnings(dict.fromkeys(["pattern", "task"], "input is no folder"), user_options))
    if recording is None:
        recording = read_recording(path, options)
    out = make_output_folder(options.out, "inspect")
    examined = examine_recording(recording, events, options.window, out)

    dataset_config = None
    if is_on_disk:
        dataset_config = {
            "_target_": _FILES_TARGET,
            "root": str(path.parent),
            "pattern": _propose_pattern_for_file(path, recording, options),
            "events": examined.events,
            "window": examined.window,
            **user_options,
        }
        examined.summary["warnings"] += exclude_empty_channels(find_empty_eeg(recording), dataset_config)
    elif empty_channels := find_empty_eeg(recording):
        examined.summary["warnings"].append(f"Channels with only NaN: {listing(empty_channels)}.")
    # The smallest class limits the number of folds in the proposed `bcibench run` command. If there are no
    # classes, the default number stands.
    class_sizes = [len(find_cues(recording, {name: codes})) for name, codes in examined.events.items()]
    return present_inspection(
        examined.summary, dataset_config, out, min(class_sizes, default=DEFAULT_N_FOLDS)
    )


def _propose_pattern_for_file(path: Path, recording: Recording, options: ReadOptions) -> str:
    """Propose all the files of the same suffix in a file's folder, or it alone if others are unlike it."""
    neighbours = sorted(other for other in path.parent.glob(f"*{path.suffix}") if other != path)
    for neighbour in neighbours[:_NEIGHBOURS_TO_COMPARE]:
        try:
            other = read_recording(neighbour, options)
        except InputError:  # it may be no recording, but a table of events, say
            continue
        if other.sfreq != recording.sfreq or set(other.named("eeg")) != set(recording.named("eeg")):
            return re.sub(r"[{}]", "?", path.name)  # in a pattern, braces would mark a field
    return f"*{path.suffix}"


def inspect_dataset(overrides: Sequence[str], config_dirs: Sequence[Path]) -> Result:
    """Inspect the trials of the dataset that overrides such as "dataset=physionet" choose.

    `config_dirs` are the folders of --config-dir.
    """
    config = compose_config(overrides, config_dirs)
    _warn_of_unused_overrides(overrides)
    dataset_config = config["dataset"] = config.get("dataset") or {}  # its YAML file may be empty
    if _is_folder_without_classes(dataset_config):
        # No trials can be cut yet, so it is inspected as a folder, which proposes the classes.
        # The dataset is built, with empty `events`, only to check its options and make `root` absolute.
        root = build_dataset({"dataset": {**dataset_config, "events": {}}}).model_dump()["root"]
        user_options = {
            key: value
            for key, value in dataset_config.items()
            if key not in ("_target_", "root") and value is not None
        }
        return _inspect_folder(root, user_options, config["out"])

    dataset = build_dataset(config)
    trials = load_trials(dataset)
    out = make_output_folder(config["out"], "inspect")
    summary = examine_trials(dataset, trials, out)
    # summary["trials"] counts the trials by subject and class.
    smallest_class_size = min(min(class_sizes.values()) for class_sizes in summary["trials"].values())
    if isinstance(dataset, Files) and dataset.is_labelled_by_file_name:  # a file's trials are never divided
        n_files = trials.table.groupby(["subject", "label"])["recording"].nunique()
        smallest_class_size = min(smallest_class_size, int(n_files.min()))

    # No YAML is written for a dataset that was passed as a Python class, or for a `Snapshot`, which is the
    # cached copy of data that was passed to `from_mne` or `from_arrays`.
    if isinstance(dataset_config["_target_"], type) or isinstance(dataset, Snapshot):
        return present_inspection(summary, None, out, smallest_class_size)
    absolute_root = dataset.model_dump(mode="json", include={"root"})
    is_shipped_class = dataset_config["_target_"].startswith("bcibench.")
    # The proposed `bcibench run` command needs these folders to import a user's own dataset class.
    code_folders = [] if is_shipped_class else config_dirs
    return present_inspection(
        summary,
        {**dataset_config, **absolute_root},
        out,
        smallest_class_size,
        code_folders,
        len(summary["trials"]),
    )


def _warn_of_unused_overrides(overrides: Sequence[str]) -> None:
    """Warn of the overrides that only a training would use, such as "model=eegnet"."""
    keys = [get_override_key(override) for override in overrides]
    # `experiment=` chooses a preset, which may set the dataset's options too.
    training_keys = [key for key in keys if key.partition(".")[0] not in ("dataset", "experiment", "out")]
    reasons = dict.fromkeys([*training_keys, "dataset.slices"], "inspect shows the dataset's own trials")
    warn(format_unused_warnings(reasons, keys))


def _is_folder_without_classes(dataset_config: Mapping[str, Any]) -> bool:
    """Whether a config is for the user's files, with classes neither from events nor from the file names."""
    if dataset_config.get("_target_") != _FILES_TARGET:
        return False
    if "events" in dataset_config or dataset_config.get("events_by_run"):
        return False
    # The closing brace is left out, since a width may follow, as in {label:2}.
    return "{label" not in (dataset_config.get("pattern") or "")


def _inspect_folder(root: Path, user_options: dict[str, Any], requested_out: str | None) -> Result:
    """Count the events in all recordings of a folder, plot one recording, and propose a dataset config.

    `user_options` are the options of `bcibench.data.Files` that the user has set. Subjects with under two
    trials of a class are put into the config's `exclude`, unless the user has set that, no subject would
    remain, or each file is of one class.
    """
    proposal = propose_dataset(root, user_options)
    dataset_options = proposal.options
    events = dataset_options["events"]
    out = make_output_folder(requested_out, "inspect")
    examined = examine_recording(proposal.example, events, dataset_options["window"], out)

    notes = []
    event_counts = count_events(proposal.files)
    used_events = match_event_names(event_counts, events)
    unused_events = sorted(event_counts.keys() - used_events.keys(), key=make_natural_sort_key)
    if unused_events:
        notes.append(f"Events that are not proposed as classes: {listing(unused_events)}.")

    trial_counts: dict[str, Counter[str]] = defaultdict(Counter)  # by subject, and then by class
    for file in proposal.files:
        trial_counts[file.source.subject].update(file.count_trials(events))
    smallest_sizes = {
        subject: min((counts[name] for name in events), default=DEFAULT_N_FOLDS)
        for subject, counts in trial_counts.items()
    }
    sparse_subjects = [subject for subject, size in smallest_sizes.items() if size < _MIN_TRIALS_PER_CLASS]
    if sparse_subjects and proposal.example.indivisible and len(trial_counts) > 1:
        notes.append(
            "A file is never divided between training and test, and not every subject has two files of each "
            "class. So the proposed command tests on other people."
        )
    elif sparse_subjects:
        notes.append(
            f"Subject {listing(sparse_subjects)} has under two trials of a class, too few to train and test."
        )
        if len(sparse_subjects) < len(trial_counts) and "exclude" not in dataset_options:
            dataset_options["exclude"] = sparse_subjects
            for subject in sparse_subjects:
                del smallest_sizes[subject]

    summary = examined.summary
    summary["events"] = dict(event_counts)
    summary["n_files"] = len(proposal.files)
    summary["subjects"] = list(trial_counts)
    summary["pattern"] = dataset_options.get("pattern")
    warnings = [*notes, *proposal.warnings, *summary["warnings"]]
    summary["warnings"] = merge_repeated_warnings(warnings, channels=proposal.example.channels)
    dataset_config = {"_target_": _FILES_TARGET, "root": str(root), **dataset_options}
    return present_inspection(
        summary, dataset_config, out, min(smallest_sizes.values()), n_subjects=len(smallest_sizes)
    )
