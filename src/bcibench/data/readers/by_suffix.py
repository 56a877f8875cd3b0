"""Choose a reader by the file's suffix, and check the Recording that it returns.

To add a format:

1. Write a function `read(path: Path, options: ReadOptions) -> Recording` in a new file of this folder. It
   returns the signal as float64 of shape (channels, samples) in volts, the channels' names and types, the
   sampling rate, the events, and `origin=str(path)`. `options.scale()` gives the volts per stored number (it
   assumes microvolts unless told otherwise), and `check_size` in `options.py` refuses a signal that is too
   large. If MNE can read the format, copy `read_fif` in `mne_formats.py`.
2. Add its suffix to `READERS` below.
3. If the format spreads a recording over several files, list them in `companion_files.py`, so that the cache
   notices when one changes.
4. If the reader needs an option of its own, add it to `ReadOptions` and to `_READERS_USING_OPTION` below.

`read_recording` does the rest for every format. It spells the channels' names the standard way, decides which
channels are EEG, adds the events of trigger channels and of the option `events_file`, checks that the
amplitude is plausible, and turns any exception from the reader into a message that names the file.
"""

import gzip
import zlib
from collections.abc import Callable
from pathlib import Path

from bcibench.data.channel_types import retype_non_eeg_channels
from bcibench.data.channels import find_channels
from bcibench.data.path_patterns import FOLDER_FORMATS
from bcibench.data.quality import describe_amplitude_problem, estimate_eeg_amplitude
from bcibench.data.readers import array_files, bids, edf, gdf, mne_formats, partial_recording, text, xdf
from bcibench.data.readers.channel_naming import name_channels
from bcibench.data.readers.event_files import add_events_from_file, find_usual_events_file, is_mne_events
from bcibench.data.readers.options import MAX_BYTES, MAX_TEXT_BYTES, ReadOptions, locate_companion_file
from bcibench.data.readers.toolboxes import bci2000_dat, berlin
from bcibench.data.readers.triggers import add_trigger_events
from bcibench.data.recording import Recording
from bcibench.data.units import ARBITRARY_UNIT
from bcibench.errors import InputError, MissingDataError, listing
from bcibench.settings import format_unused_warnings

Reader = Callable[[Path, ReadOptions], Recording]

# The reader for each suffix, in lower case. To add a format, add a line here.
READERS: dict[str, Reader] = {
    ".edf": edf.read,
    ".bdf": edf.read,
    ".gdf": gdf.read,
    ".vhdr": mne_formats.read_brainvision,
    ".set": mne_formats.read_eeglab,
    ".fif": mne_formats.read_fif,
    # This entry makes .gz files count as recordings. Their inner suffix chooses the reader: .csv.gz is text.
    ".gz": mne_formats.read_fif,
    ".cnt": mne_formats.read_cnt,
    ".xdf": xdf.read,
    ".xdfz": xdf.read,
    ".csv": text.read,
    ".tsv": text.read,
    ".txt": text.read,
    ".mat": array_files.read,
    ".npz": array_files.read,
}
SUFFIXES = tuple(READERS)

# Files with these suffixes are read too, but are often something other than a recording. So when a folder is
# searched for recordings, they count only if no file there has a suffix from `READERS`.
FALLBACK_READERS: dict[str, Reader] = {
    ".npy": array_files.read,
    ".partial": partial_recording.read,
    **dict.fromkeys(mne_formats.OTHER_MNE_SUFFIXES, mne_formats.read_other_format),
}

# The options that only some readers use. Setting one for a file of another format gives a warning.
_READERS_USING_OPTION: dict[str, list[Reader]] = {
    "use_timestamps": [text.read, xdf.read],
    "encoding": [text.read],
    "time_column": [text.read],
    "labels_file": [gdf.read, array_files.read],
    "eeg_stream": [xdf.read],
    "marker_stream": [xdf.read],
    "axes": [array_files.read],
    "data_key": [array_files.read],
    "label_key": [array_files.read, bci2000_dat.read],
    "tmin": [array_files.read],
}

# For a file that is only one part of a recording: the suffix of the file to open instead.
_MAIN_FILE_SUFFIXES = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_ARCHIVE_SUFFIXES = (".zip", ".7z", ".rar", ".tar", ".tgz", ".xz", ".bz2")
_GZIP_BLOCK_BYTES = 1 << 22


def read_recording(path: Path, options: ReadOptions | None = None) -> Recording:
    """Read an EEG file in any supported format.

    Parameters
    ----------
    path : Path
        The file, whose suffix chooses the reader. For a format of several files, give the main one, such as
        BrainVision's .vhdr or EEGLAB's .set.
    options : ReadOptions, optional
        What the file lacks or gets wrong, such as its sampling rate or its unit.

    Returns
    -------
    Recording
        Its `signal` has the shape (channels, samples) and is in volts, unless the option `unit` is
        "arbitrary". Electrodes have their standard names, the events are in order of time, and `warnings`
        lists whatever was doubtful.

    Raises
    ------
    InputError
        If the file is damaged, or cannot be read without guessing. The message says what to do.

    Examples
    --------
    >>> recording = read_recording(Path("session1.csv"), ReadOptions(sfreq=250, unit="uV"))
    >>> counts = recording.event_counts()
    """
    user_options = options or ReadOptions()
    options = user_options
    reader = _choose_reader(path)
    is_text = reader is text.read
    usual_events_file = None if options.events_file else find_usual_events_file(path)
    if usual_events_file and reader is array_files.read:
        # That file is BioSig's header, such as h1.mat beside s1.mat. The reader itself needs it, for the
        # rate and the channels' names.
        options = options.model_copy(update={"events_file": usual_events_file.name})
    if options.events_file and locate_companion_file(path, options.events_file) == berlin.find_marker_file(
        path
    ):
        options = options.model_copy(update={"events_file": None})  # the reader finds mrk.mat by itself

    recording = _run_reader(reader, path, options)
    recording = name_channels(recording, options)
    # `origin` is only for the error about an unknown name, which `name_channels` would have raised already.
    rows_typed_by_user = find_channels(list(options.channel_types), recording.channels, origin="")
    typed_by_user = [recording.channels[row] for row in rows_typed_by_user]
    # Supposed EEG channels that look like triggers, counters or other sensors get another type.
    recording = retype_non_eeg_channels(recording, typed_by_user, columns=is_text)
    recording = _add_remaining_events(recording, path, options, is_text, usual_events_file)
    recording = recording.changed(
        events=tuple(sorted(recording.events)), calibrated=options.unit != ARBITRARY_UNIT
    )
    if options.keep_bad:  # forget the stretches, marked as bad or clipped, whose trials would be dropped
        recording = recording.changed(bad=(), clipped=())
    recording = recording.warned(*_describe_unused_options(path, reader, user_options))
    recording = _apply_sfreq_option(recording, options)
    return _check_amplitude(recording, path, options)


def _choose_reader(path: Path) -> Reader:
    """Return the reader for a file. Refuse one that is missing, not a recording, empty or too large."""
    n_bytes = _measure_size_on_disk(path)
    suffix = path.suffix.lower()
    if suffix in _MAIN_FILE_SUFFIXES and not _is_nihon_kohden(path):
        main_file = path.with_suffix(_MAIN_FILE_SUFFIXES[suffix])
        raise InputError(f"{path} is only a companion file. Give {main_file.name} instead.")
    if is_mne_events(path):
        raise InputError(f"{path} holds only events. Give the recording that it belongs to.")

    readers = READERS | FALLBACK_READERS
    is_gzipped = suffix == ".gz"
    format_suffix = Path(path.stem).suffix.lower() if is_gzipped else suffix
    reader = readers.get(format_suffix)
    if bci2000_dat.is_bci2000(path):  # Curry and others use the suffix .dat too
        reader = bci2000_dat.read
    can_be_read_gzipped = format_suffix == ".fif" or reader is text.read
    if format_suffix in _ARCHIVE_SUFFIXES or (is_gzipped and not can_be_read_gzipped):
        raise InputError(f"{path} is a packed archive. Unpack it, and give the file or the folder inside.")
    if reader is None:
        suffixes = listing(readers, limit=40)
        raise InputError(f"{path} is not in a format that is read. Convert it to one of these: {suffixes}.")

    max_bytes = MAX_TEXT_BYTES if reader is text.read else MAX_BYTES
    if is_gzipped and n_bytes > 0:
        n_bytes = _measure_unpacked_size(path, max_bytes)
    if n_bytes == 0:
        raise InputError(f"{path} is empty. Remove it.")
    if n_bytes > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes >> 30} GB. Split it.")
    return reader


def _measure_size_on_disk(path: Path) -> int:
    """Count the bytes of a file, or of a recording that is a folder (such as .mff). Raise for all else."""
    if path.is_dir() and path.suffix.lower() in FOLDER_FORMATS:
        return sum(file.stat().st_size for file in path.rglob("*"))
    if path.is_file():
        return path.stat().st_size
    partial_file = path.with_name(f"{path.name}.partial")
    if partial_file.is_file():
        raise MissingDataError(
            f"{path} was never finished, since its session crashed. Give {partial_file} instead."
        )
    raise MissingDataError(f"{path} is not a file. Check the path.")


def _is_nihon_kohden(path: Path) -> bool:
    """Tell Nihon Kohden's .eeg file, which is a recording's main file, from BrainVision's, which is not."""
    if path.suffix.lower() != ".eeg":
        return False
    with path.open("rb") as file:
        return file.read(4) in (b"EEG-", b"QI-4", b"DAE-")


def _measure_unpacked_size(path: Path, max_bytes: int) -> int:
    """Count the bytes that a gzipped file unpacks to, stopping just past `max_bytes`.

    The size that gzip stores in the file is of no use, since it wraps round at 4 GB.
    """
    n_bytes = 0
    try:
        with gzip.open(path) as file:
            while n_bytes <= max_bytes:
                block = file.read(_GZIP_BLOCK_BYTES)
                if not block:
                    break
                n_bytes += len(block)
    except (OSError, EOFError, zlib.error) as error:
        raise _explain_failure(path, error) from error
    return n_bytes


def _run_reader(reader: Reader, path: Path, options: ReadOptions) -> Recording:
    """Call the reader and apply any BIDS sidecar files. Every failure becomes an InputError."""
    try:
        recording = reader(path, options)
        if bids.find_sidecars(path):
            recording = bids.add_sidecars(recording, path, options)
    except InputError:
        raise
    except Exception as error:  # on a damaged file, the formats' libraries raise all kinds of exception
        raise _explain_failure(path, error) from error
    if recording.n_samples == 0:
        raise InputError(f"{path} holds no samples. Leave it out, or export it again.")
    return recording


def _explain_failure(path: Path, error: Exception) -> InputError:
    """Turn a library's exception into an error that names the file and the likely cause."""
    cause = " ".join(str(error).split())
    if isinstance(error, ImportError) or "pip install" in cause:
        return InputError(f"{path} is read by MNE with the help of a package that is not installed: {cause}")
    return InputError(
        f"{path} cannot be read as {path.suffix} ({type(error).__name__}: {cause}). "
        "It may be damaged or of another format: copy or export it again."
    )


def _add_remaining_events(
    recording: Recording, path: Path, options: ReadOptions, is_text: bool, usual_events_file: Path | None
) -> Recording:
    """Add the events of trigger channels, and then those of a separate file.

    The text reader has already applied the options `marker_column`, `label_column` and `events_file`.
    `usual_events_file` is one that the user did not name, but that a naming convention ties to this
    recording, such as run1-eve.fif. It is read if there are no other events. Otherwise it goes into the
    recording's `hints`: the options that the command `inspect` suggests for reading further events.
    """
    if not is_text:
        recording = add_trigger_events(recording, options.marker_column, options.label_column)
    elif not (options.marker_column or options.label_column):
        recording = add_trigger_events(recording)

    if options.events_file and not is_text:
        return add_events_from_file(recording, locate_companion_file(path, options.events_file), options)
    if usual_events_file is None:
        return recording
    if not recording.events:
        return add_events_from_file(recording, usual_events_file, options)
    return recording.changed(hints={"events_file": usual_events_file.name, **recording.hints})


def _describe_unused_options(path: Path, reader: Reader, options: ReadOptions) -> list[str]:
    """Return warnings about options that the user has set, but that are for other formats or other uses."""
    reasons = {}
    for option, readers in _READERS_USING_OPTION.items():
        if reader not in readers:
            reasons[option] = f"it is not for {path.suffix} files"
    if options.events_file:
        reasons.pop("encoding", None)  # a table of events is text too
    elif not bids.find_sidecars(path):
        reasons["events_column"] = "there is no events_file"
    set_by_user = [
        option for option in reasons if getattr(options, option) != ReadOptions.model_fields[option].default
    ]
    return format_unused_warnings(reasons, set_by_user)


def _apply_sfreq_option(recording: Recording, options: ReadOptions) -> Recording:
    """Put the option `sfreq` in place of a different rate from the file's header. Nothing is resampled."""
    sfreq = options.sfreq or recording.sfreq
    if not 0 < sfreq < float("inf"):
        raise InputError(
            f"{recording.origin} states the sampling rate {sfreq:g} Hz. Give the true one as sfreq."
        )
    if sfreq == recording.sfreq:
        return recording
    warning = f"read at the given {options.sfreq:g} Hz; its header says {recording.sfreq:g} Hz."
    return recording.warned(warning).changed(sfreq=sfreq)


def _check_amplitude(recording: Recording, path: Path, options: ReadOptions) -> Recording:
    """Refuse an amplitude that EEG cannot have, or only warn of it with `check_amplitude=false`."""
    if not recording.calibrated:  # the unit is arbitrary
        return recording
    problem = describe_amplitude_problem(estimate_eeg_amplitude(recording))
    if not problem:
        return recording
    if options.check_amplitude:
        raise InputError(f"{path}: {problem}, or set check_amplitude=false.")
    return recording.warned(f"{problem}.")
