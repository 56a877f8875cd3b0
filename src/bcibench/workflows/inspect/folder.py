"""Reading every recording in a folder, so that `bcibench inspect` can propose how to load it as a dataset.

A folder of the user's recordings is loaded by the dataset class `Files` (`dataset=files`). This file guesses
its options: the `pattern` of the paths and the `unit`, unless the user gave them; where the events come from,
if none are found; and a rate to `resample` to, if the files' rates differ. It does so by trial and error: it
reads all files, changes an option if something is amiss, and reads them again. The classes and the window are
proposed elsewhere, from the events that are counted here.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bcibench.data.datasets.user_files import Files
from bcibench.data.path_patterns import walk_files
from bcibench.data.quality import USUAL_MAXIMUM_VOLTS, describe_amplitude_problem, estimate_eeg_amplitude
from bcibench.data.readers.companion_files import find_companion_files
from bcibench.data.readers.event_files import find_usual_events_file
from bcibench.data.recording import Recording
from bcibench.data.units import ARBITRARY_UNIT
from bcibench.errors import InputError, listing
from bcibench.workflows.inspect.pattern import propose_pattern


@dataclass(frozen=True)
class FolderSurvey:
    """What the recordings in a folder hold. Duplicates and unreadable files appear only in the warnings."""

    example: Recording
    """The first recording that has events, or the very first if none has."""
    event_counts: dict[str, Counter[str]]
    """By subject: how often each event occurs. A file whose class comes from its name counts as one event of
    that class."""
    n_files: int
    """The number of recordings that could be read, without duplicates."""
    sampling_rates: set[float]
    """The sampling rates that occur, in Hz."""
    amplitudes: list[float]
    """The typical EEG amplitude of each recording, in volts if its unit is right."""
    warnings: list[str]
    """The problems that were found."""


def propose_dataset(root: Path, user_options: dict[str, Any]) -> tuple[dict[str, Any], FolderSurvey]:
    """Complete the user's options of `Files` for the folder `root`.

    Returns the completed options, and what the recordings hold when they are read with those options.
    """
    options = dict(user_options)
    notes = []
    suffix, relative_paths = _list_files_of_commonest_format(_make_dataset(root, options), root)
    # In BioSig's MATLAB files, s1.mat holds the signal of run 1 and h1.mat its header.
    is_biosig = suffix == ".mat" and all(find_usual_events_file(root / path) for path in relative_paths)
    is_bids = (root / "dataset_description.json").exists()  # that standard fixes the paths
    needs_pattern = "pattern" not in options and not is_bids
    if needs_pattern:
        options["pattern"] = propose_pattern(
            relative_paths, suffix, labels_in_names=False, is_biosig=is_biosig
        )
    folder_survey = survey_files(_make_dataset(root, options))

    if not folder_survey.example.events:
        # The file reader may have noticed a column that could hold events, and left a hint such as
        # {"marker_column": "Trigger"}. Failing that, the class of each recording may be a word in its file
        # name.
        hints = folder_survey.example.hints
        event_options = {key: value for key, value in hints.items() if key.endswith("_column")}
        label_pattern = propose_pattern(relative_paths, suffix, labels_in_names=True, is_biosig=is_biosig)
        if not event_options and needs_pattern and "{label}" in label_pattern:
            event_options = {"pattern": label_pattern}
        if event_options:
            options |= event_options
            folder_survey = survey_files(_make_dataset(root, options))

    if "unit" not in options and _is_unit_implausible(folder_survey.amplitudes):
        options["unit"] = ARBITRARY_UNIT
        folder_survey = survey_files(_make_dataset(root, options))
        notes.append(
            "The amplitudes cannot be EEG's, so the unit is taken as arbitrary. If you know it, give it."
        )

    sampling_rates = sorted(folder_survey.sampling_rates)
    if len(sampling_rates) > 1:
        options["resample"] = min(sampling_rates)
        notes.append(f"The files differ in rate ({listing(sampling_rates)} Hz), so all are resampled.")

    unused_files = _list_unused_files(_make_dataset(root, options), root)
    if unused_files:
        notes.append(
            f"Not part of this dataset, {len(unused_files)} files: {listing(unused_files, limit=4)}."
        )
    return options, replace(folder_survey, warnings=[*notes, *folder_survey.warnings])


def survey_files(dataset: Files) -> FolderSurvey:
    """Read all files of a dataset. An unreadable file gives a warning, or an error if none can be read."""
    example = None
    event_counts: dict[str, Counter[str]] = defaultdict(Counter)
    sampling_rates = set()
    amplitudes = []
    warnings = []
    read_errors = []
    first_file_by_digest: dict[str, str] = {}  # a digest is a hash of a recording's EEG
    for source in dataset.sources():  # each names one recording's subject and files
        try:
            (recording,) = dataset.read(source)
        except InputError as error:
            read_errors.append(error)
            continue
        # `origin` is what messages call the file.
        first_file = first_file_by_digest.setdefault(recording.digest(), recording.origin)
        if first_file != recording.origin:
            warnings.append(f"{recording.origin} is a duplicate of {first_file}, and is used once.")
            continue

        if example is None or (recording.events and not example.events):
            example = recording
        if recording.indivisible:
            # Its class comes from its name. It is cut into many windows, but they all stay on the same side
            # of any split, so for choosing the number of folds they are worth one trial.
            event_counts[source.subject].update(recording.event_counts().keys())
        else:
            event_counts[source.subject].update(recording.event_counts())
        sampling_rates.add(recording.sfreq)
        amplitudes.append(estimate_eeg_amplitude(recording))
        warnings += recording.warnings

    if example is None:
        raise read_errors[0]
    error_warnings = [
        f"{error} Until it is mended or moved, the dataset will not load." for error in read_errors
    ]
    return FolderSurvey(
        example=example,
        event_counts=event_counts,
        n_files=len(amplitudes),
        sampling_rates=sampling_rates,
        amplitudes=amplitudes,
        warnings=[*error_warnings, *warnings],
    )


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
    return sorted(name for name in walk_files(root) if root / name not in used_paths)
