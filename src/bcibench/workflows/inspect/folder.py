"""Proposing how to load a folder of recordings as a dataset, for `bcibench inspect`.

A folder of the user's recordings is loaded by the dataset class `Files` (`dataset=files`). This file guesses
those of its options that the user did not give: the `pattern` of the paths, where the events come from, the
`unit`, a BIDS folder's `task`, the classes and the window, the files to leave out, and what makes the rest
fit together. It does so by trial and error: it reads all files, changes an option if something is amiss, and
reads them again.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bcibench.data.channels import make_channel_key
from bcibench.data.copies.finding import format_copies_warning
from bcibench.data.datasets.user_files import Files
from bcibench.data.path_patterns import walk_files
from bcibench.data.quality import USUAL_MAXIMUM_VOLTS, describe_amplitude_problem
from bcibench.data.readers.bids import parse_bids_task
from bcibench.data.readers.companion_files import find_companion_files
from bcibench.data.readers.event_files import find_usual_events_file
from bcibench.data.recording import Recording
from bcibench.data.units import ARBITRARY_UNIT
from bcibench.errors import listing
from bcibench.utils.plurals import format_count
from bcibench.workflows.inspect.pattern import propose_pattern
from bcibench.workflows.inspect.proposing import exclude_empty_channels, propose_classes, propose_window
from bcibench.workflows.inspect.signals import find_cues
from bcibench.workflows.inspect.survey import SurveyedFile, count_events, find_copied_files, survey_files


@dataclass
class Proposal:
    """A dataset for a folder's recordings."""

    options: dict[str, Any]
    """The options of `Files`, apart from `root`."""
    files: list[SurveyedFile]
    """The recordings that it has and that can be read."""
    example: Recording
    """The first of them that has the most classes."""
    warnings: list[str]
    """What was left out or guessed, and the files' own problems."""


def propose_dataset(root: Path, user_options: dict[str, Any]) -> Proposal:
    """Complete the user's options of `Files` for the folder `root`."""
    options = dict(user_options)
    notes: list[str] = []
    files, read_errors = _find_how_to_read(root, options, notes)
    dataset = _make_dataset(root, options)
    if dataset.is_bids and not options.get("task"):
        files = _choose_task(files, options, notes)
    files = _leave_out_unrelated(root, files, options, notes)

    events = options.setdefault("events", propose_classes(count_events(files)))
    is_window_given = bool(options.get("window"))
    if not is_window_given:  # to be compared, every file's trials must fit
        options["window"] = min(_propose_window(file, events) for file in files)
    files = _leave_out_copies(root, files, options, notes)
    if not is_window_given:
        options["window"] = _propose_window(_choose_example(files, events), events)
    _make_files_fit(files, options, notes)
    empty_channels = [name for file in files for name in file.empty_channels]
    notes += exclude_empty_channels(empty_channels, options)

    dataset = _make_dataset(root, options)
    unused_files = [] if dataset.is_bids else _list_unused_files(dataset, root)
    if unused_files:
        notes.append(
            f"Not part of this dataset, {format_count(len(unused_files), 'file')}: "
            f"{listing(unused_files, limit=4)}."
        )
    (example,) = dataset.read(_choose_example(files, events).source)
    file_warnings = [warning for file in files for warning in file.outline.warnings]
    return Proposal(options, files, example, [*notes, *read_errors, *file_warnings])


def _choose_example(files: list[SurveyedFile], events: dict[str, Any]) -> SurveyedFile:
    """Choose the first file that has trials of the most classes, or failing that any events."""
    return max(files, key=lambda file: (len(file.count_trials(events)), bool(file.outline.events)))


def _propose_window(file: SurveyedFile, events: dict[str, Any]) -> list[float]:
    return list(propose_window(file.outline, find_cues(file.outline, events)))


def _find_how_to_read(
    root: Path, options: dict[str, Any], notes: list[str]
) -> tuple[list[SurveyedFile], list[str]]:
    """Add the pattern, the source of events and the unit to `options`. Returns as `survey_files` does."""
    suffix, relative_paths = _list_files_of_commonest_format(_make_dataset(root, options), root)
    # In BioSig's MATLAB files, s1.mat holds the signal of run 1 and h1.mat its header.
    is_biosig = suffix == ".mat" and all(find_usual_events_file(root / path) for path in relative_paths)
    needs_pattern = "pattern" not in options and not _make_dataset(root, options).is_bids
    if needs_pattern:
        options["pattern"] = propose_pattern(
            relative_paths, suffix, labels_in_names=False, is_biosig=is_biosig
        )
    files, read_errors = survey_files(_make_dataset(root, options))

    event_counts = count_events(files)
    events_recur = any(count > 1 for file in files for count in file.outline.event_counts().values())
    has_given_events = bool(event_counts and options.get("events"))
    if not has_given_events and (len(event_counts) < 2 or not events_recur):
        # The file reader may have noticed a column that could hold events, and left a hint such as
        # {"marker_column": "Trigger"}. Failing that, the class of each recording may be in its file's name.
        hints = files[0].outline.hints
        event_options = {key: value for key, value in hints.items() if key.endswith("_column")}
        label_pattern = propose_pattern(relative_paths, suffix, labels_in_names=True, is_biosig=is_biosig)
        if not event_options and needs_pattern and "{label}" in label_pattern:
            event_options = {"pattern": label_pattern}
            notes.append("No events tell classes apart, so {label} takes each file's class from its name.")
        if event_options:
            options |= event_options
            files, read_errors = survey_files(_make_dataset(root, options))

    if "unit" not in options and _is_unit_implausible([file.amplitude for file in files]):
        options["unit"] = ARBITRARY_UNIT
        files, read_errors = survey_files(_make_dataset(root, options))
        notes.append(
            "The amplitudes cannot be EEG's, so the unit is taken as arbitrary. If you know it, give it."
        )
    return files, read_errors


def _choose_task(files: list[SurveyedFile], options: dict[str, Any], notes: list[str]) -> list[SurveyedFile]:
    """Of several BIDS tasks, put the one with the most events into `options`. Returns its files."""
    files_by_task = defaultdict(list)
    for file in files:
        files_by_task[parse_bids_task(file.path)].append(file)
    tasks = sorted(task for task in files_by_task if task)
    if len(tasks) < 2:
        return files
    chosen, *others = sorted(
        tasks, key=lambda task: [-count for count in _count_wanted(files_by_task[task], options)]
    )
    options["task"] = chosen
    notes.append(
        f"The folder holds {len(tasks)} tasks: {listing(tasks)}. Only {chosen} is proposed. For another, "
        f"add task={others[0]}."
    )
    return files_by_task[chosen]


def _count_wanted(files: list[SurveyedFile], options: dict[str, Any]) -> tuple[int, int]:
    """Count the trials of the user's classes in some files, and then all their events."""
    n_trials = sum(file.count_trials(options.get("events") or {}).total() for file in files)
    return n_trials, count_events(files).total()


def _leave_out_unrelated(
    root: Path, files: list[SurveyedFile], options: dict[str, Any], notes: list[str]
) -> list[SurveyedFile]:
    """Leave out the files that seem to be of another experiment. Returns the rest.

    The main files are those with the same channels that together have the most events. A file with other
    channels is left out if it shares no channel or no event with them.
    """
    files_by_channels = defaultdict(list)
    for file in files:
        files_by_channels[file.channel_keys].append(file)
    main_files = max(files_by_channels.values(), key=lambda group: _count_wanted(group, options))
    main_events = count_events(main_files).keys()

    shared_keys = main_files[0].channel_keys
    unrelated = []
    for keys, group in files_by_channels.items():
        if group is main_files:
            continue
        if shared_keys.isdisjoint(keys) or (main_events and main_events.isdisjoint(count_events(group))):
            unrelated += group
        else:
            shared_keys &= keys
    if unrelated:
        notes.append(
            f"Left out by exclude_files, for other channels and events than {main_files[0].path.name} has: "
            f"{listing((file.path.name for file in unrelated), limit=4)}. Inspect them separately."
        )
    return _exclude(root, files, unrelated, options)


def _leave_out_copies(
    root: Path, files: list[SurveyedFile], options: dict[str, Any], notes: list[str]
) -> list[SurveyedFile]:
    """Leave out the files whose trials are all copies of other files'. Returns the rest."""
    copies = find_copied_files(_make_dataset(root, options), files, options["events"])
    if not copies:
        return files
    note = format_copies_warning(
        [(str(copy.file.path), [str(file.path) for file in copy.sources], copy.n_trials) for copy in copies]
    )
    whole_copies = [copy.file for copy in copies if copy.is_whole]
    if whole_copies:
        note += f" The option exclude_files leaves out {format_count(len(whole_copies), 'such file')}."
    notes.append(note)
    return _exclude(root, files, whole_copies, options)


def _exclude(
    root: Path, files: list[SurveyedFile], excluded: list[SurveyedFile], options: dict[str, Any]
) -> list[SurveyedFile]:
    """Add some of the files to the option `exclude_files`, and return the others."""
    if excluded:
        names = [file.path.relative_to(root).as_posix() for file in excluded]
        options["exclude_files"] = [*_make_dataset(root, options).exclude_files, *names]
    return [file for file in files if file not in excluded]


def _make_files_fit(files: list[SurveyedFile], options: dict[str, Any], notes: list[str]) -> None:
    """Add a common rate and the shared channels to `options`, if the files differ in those."""
    sampling_rates = sorted({file.outline.sfreq for file in files})
    if len(sampling_rates) > 1:
        options.setdefault("resample", min(sampling_rates))
        notes.append(f"The files differ in rate ({listing(sampling_rates)} Hz), so all are resampled.")

    shared_keys = frozenset.intersection(*(file.channel_keys for file in files))
    names = dict.fromkeys(name for file in files for name in file.outline.named("eeg"))
    unshared = [name for name in names if make_channel_key(name) not in shared_keys]
    if unshared and "channels" not in options and "exclude_channels" not in options:
        options["channels"] = [name for name in files[0].outline.named("eeg") if name not in unshared]
        notes.append(f"Not every file has {listing(unshared)}, so only the other channels are proposed.")


def _make_dataset(root: Path, options: dict[str, Any]) -> Files:
    """Make a dataset that is only for reading the files: it needs no classes, and accepts any amplitude."""
    return Files.checked({"root": root, **options, "events": {}, "check_amplitude": False}, "")


def _list_files_of_commonest_format(dataset: Files, root: Path) -> tuple[str, list[str]]:
    """Return the commonest suffix among a dataset's recordings, and their paths relative to `root`."""
    fields_by_path, _ = dataset.match_recordings()  # only its keys, the recordings' paths, are needed
    suffix_counts = Counter(_get_format_suffix(path) for path in fields_by_path)
    suffix, _ = suffix_counts.most_common(1)[0]
    paths = [path for path in fields_by_path if _get_format_suffix(path) == suffix]
    return suffix, [path.relative_to(root).as_posix() for path in paths]


def _get_format_suffix(path: Path) -> str:
    """Return a file's suffix, such as ".edf". That of a compressed file has two parts, as in ".fif.gz"."""
    if path.suffix.lower() == ".gz":
        return Path(path.stem).suffix + path.suffix
    return path.suffix


def _is_unit_implausible(amplitudes: list[float]) -> bool:
    """Whether any recording's amplitude in volts is implausible for EEG, or all are unusually large."""
    if any(describe_amplitude_problem(amplitude) for amplitude in amplitudes):
        return True
    return min(amplitudes) > USUAL_MAXIMUM_VOLTS


def _list_unused_files(dataset: Files, root: Path) -> list[str]:
    """List the files under `root` that are neither recordings of the dataset nor read along with one."""
    used_paths: set[Path] = set()
    for source in dataset.sources():
        used_paths.update(source.paths)
        used_paths.update(find_companion_files(source.paths[0], dataset))  # such as a file of events
    # Another warning says why a file is excluded.
    for name in dataset.exclude_files:
        if (root / name).exists():
            used_paths.update([root / name, *find_companion_files(root / name, dataset)])
    return sorted(name for name in walk_files(root) if root / name not in used_paths)
