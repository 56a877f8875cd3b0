"""Choose a reader by the file's suffix, and check the Recording that it returns."""

import gzip
import re
import zlib
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from bcibench.data.channel_types import with_kinds
from bcibench.data.channels import (
    channel_key,
    find_channels,
    guess_type,
    is_electrode,
    standard_names,
    strip_common_reference,
)
from bcibench.data.pattern import FOLDER_FORMATS
from bcibench.data.quality import ARBITRARY_UNIT, amplitude_problem, eeg_amplitude
from bcibench.data.readers import array_files, bids, edf, gdf, mne_formats, partial_recording, text, xdf
from bcibench.data.readers.event_files import is_mne_events, usual_companion, with_listed_events
from bcibench.data.readers.options import MAX_BYTES, MAX_TEXT_BYTES, ReadOptions, beside
from bcibench.data.readers.triggers import with_channel_events
from bcibench.data.recording import Recording
from bcibench.errors import InputError, MissingDataError, listing
from bcibench.settings import unused_option_warnings

_Reader = Callable[[Path, ReadOptions], Recording]
_READERS: dict[str, _Reader] = {
    ".edf": edf.read,
    ".bdf": edf.read,
    ".gdf": gdf.read,
    ".vhdr": mne_formats.read_brainvision,
    ".set": mne_formats.read_eeglab,
    ".fif": mne_formats.read_fif,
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
SUFFIXES = tuple(_READERS)
_BY_MNE = (
    ".eeg .mff .raw .ahdr .mefd .nxe .hdr .snirf .bin .data .sqd .con .ds .dat .cdt .nedf .asc .ns3 .lay"
)
# Other programs use several of these endings too, so in a folder they count only if no file above does.
RARER_READERS: dict[str, _Reader] = {
    ".npy": array_files.read,
    ".partial": partial_recording.read,
    **dict.fromkeys(_BY_MNE.split(), mne_formats.read_other_format),
}
_READ_BY = {
    # Options that only some readers know.
    "use_timestamps": (text.read, xdf.read),
    **dict.fromkeys(["encoding", "time_column"], (text.read,)),
    "labels_file": (gdf.read,),
    **dict.fromkeys(["eeg_stream", "marker_stream"], (xdf.read,)),
    **dict.fromkeys(["axes", "data_key", "label_key", "tmin"], (array_files.read,)),
}
_MAIN_FILE = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_ARCHIVES = (".zip", ".7z", ".rar", ".tar", ".tgz", ".xz", ".bz2")


def companions(path: Path, options: ReadOptions) -> list[Path]:
    """The other files, of those that exist, on whose content reading `path` depends."""
    named = [beside(path, name) for name in (options.events_file, options.labels_file) if name]
    suffix = path.suffix.lower()
    if not options.events_file and (usual := usual_companion(path)):
        named.append(usual)
    if path.is_dir():
        named += sorted(path.rglob("*"))
    elif suffix == ".vhdr":
        named += mne_formats.brainvision_files(path).values()
    elif suffix == ".set":
        named.append(path.with_suffix(".fdt"))
    elif suffix == ".partial":
        named.append(partial_recording.notes_beside(path))
    elif suffix == ".fif":
        named += sorted(p for p in path.parent.iterdir() if _is_split_part(p, path))
    elif suffix in _BY_MNE.split() and suffix != ".dat":  # a .dat file may be another's companion
        named += sorted(p for p in path.parent.iterdir() if p.name.startswith(f"{path.stem}."))
    return [found for found in [*named, *bids.sidecars(path)] if found.is_file() and found != path]


def _is_split_part(part: Path, first: Path) -> bool:
    return re.fullmatch(rf"{re.escape(first.stem)}-\d+\.fif", part.name) is not None


def read_recording(path: Path, options: ReadOptions | None = None) -> Recording:
    """Read a file in volts, with standard channel names. Raises InputError rather than guess."""
    given = options = options or ReadOptions()
    reader = _reader(path)
    usual = None if options.events_file else usual_companion(path)
    if usual and reader is array_files.read:  # a header, which also has the rate and the names
        options = options.model_copy(update={"events_file": usual.name})
    try:
        recording = reader(path, options)
        if bids.sidecars(path):
            recording = bids.add_sidecars(recording, path)
    except InputError:
        raise
    except Exception as error:  # the formats' libraries raise anything on a damaged file
        raise _unreadable(path, error) from error
    if recording.n_samples == 0:
        raise InputError(f"{path} holds no samples. Leave it out, or export it again.")

    recording, is_table = name_channels(recording, options), reader is text.read
    typed = [
        recording.channels[row] for row in find_channels(list(options.channel_types), recording.channels, "")
    ]
    recording = with_kinds(recording, typed, columns=is_table)
    if not is_table:
        recording = with_channel_events(recording, options.marker_column, options.label_column)
    elif not (options.marker_column or options.label_column):
        recording = with_channel_events(recording)
    if options.events_file and not is_table:
        recording = with_listed_events(recording, beside(path, options.events_file), options)
    elif usual and not recording.events:
        recording = with_listed_events(recording, usual, options)
    elif usual:
        recording = recording.changed(hints={"events_file": usual.name, **recording.hints})
    recording = recording.changed(
        events=tuple(sorted(recording.events)), calibrated=options.unit != ARBITRARY_UNIT
    )
    if options.keep_bad:
        recording = recording.changed(bad=(), clipped=())
    return _checked(recording.warned(*_unused_options(path, reader, given)), path, options)


def _checked(recording: Recording, path: Path, options: ReadOptions) -> Recording:
    if recording.sfreq != (options.sfreq or recording.sfreq):
        told = f"read at the given {options.sfreq:g} Hz; its header says {recording.sfreq:g} Hz."
        recording = recording.warned(told).changed(sfreq=options.sfreq)
    if recording.calibrated and (problem := amplitude_problem(eeg_amplitude(recording))):
        if options.check_amplitude:
            raise InputError(f"{path}: {problem}, or set check_amplitude=false.")
        recording = recording.warned(f"{problem}.")
    return recording


def _unreadable(path: Path, error: Exception) -> InputError:
    cause = " ".join(str(error).split())
    if isinstance(error, ImportError) or "pip install" in cause:
        return InputError(f"{path} is read by MNE with the help of a package that is not installed: {cause}")
    return InputError(
        f"{path} cannot be read as {path.suffix} ({type(error).__name__}: {cause}). "
        "It may be damaged or of another format: copy or export it again."
    )


def _unused_options(path: Path, reader: _Reader, options: ReadOptions) -> list[str]:
    reasons = {
        name: f"it is not for {path.suffix} files" for name, own in _READ_BY.items() if reader not in own
    }
    if options.events_file:
        reasons.pop("encoding", None)  # a table of events is text too
    else:
        reasons["events_column"] = "there is no events_file"
    return unused_option_warnings(
        reasons, [n for n in reasons if getattr(options, n) != ReadOptions.model_fields[n].default]
    )


def _reader(path: Path) -> _Reader:
    suffix, readers = path.suffix.lower(), _READERS | RARER_READERS
    if path.is_dir() and suffix in FOLDER_FORMATS:
        size = sum(file.stat().st_size for file in path.rglob("*"))
    elif path.is_file():
        size = path.stat().st_size
    elif (spool := path.with_name(f"{path.name}.partial")).is_file():
        raise MissingDataError(f"{path} was never finished, since its session crashed. Give {spool} instead.")
    else:
        raise MissingDataError(f"{path} is not a file. Check the path.")
    if suffix in _MAIN_FILE and (suffix != ".eeg" or not _is_nihon_kohden(path)):
        raise InputError(
            f"{path} is only a companion file. Give {path.with_suffix(_MAIN_FILE[suffix]).name} instead."
        )
    if is_mne_events(path):
        raise InputError(f"{path} holds only events. Give the recording that it belongs to.")
    inner = Path(path.stem).suffix.lower() if suffix == ".gz" else suffix
    if inner in _ARCHIVES or (suffix == ".gz" and inner != ".fif" and readers.get(inner) is not text.read):
        raise InputError(f"{path} is a packed archive. Unpack it, and give the file or the folder inside.")
    if inner not in readers:
        raise InputError(f"{path} is not in a format that is read. Convert it: {listing(readers, 40)}.")
    limit = MAX_TEXT_BYTES if readers[inner] is text.read else MAX_BYTES
    size = _unpacked_size(path, limit) if suffix == ".gz" and size else size
    if not 0 < size <= limit:
        cause = f"is larger than the limit of {limit >> 30} GB. Split it" if size else "is empty. Remove it"
        raise InputError(f"{path} {cause}.")
    return readers[inner]


def _is_nihon_kohden(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"EEG-", b"QI-4", b"DAE-")


def _unpacked_size(path: Path, limit: int) -> int:
    """Count up to just past `limit`, keeping nothing: gzip's own record of the size wraps at 4 GB."""
    size = 0
    try:
        with gzip.open(path) as file:
            while size <= limit and (block := file.read(1 << 22)):
                size += len(block)
    except (OSError, EOFError, zlib.error) as error:
        raise _unreadable(path, error) from error
    return size


def name_channels(recording: Recording, options: ReadOptions) -> Recording:
    """Apply `channel_names` and `channel_types`, and spell electrodes the standard way."""
    names, types = list(recording.channels), list(recording.types)
    given = options.channel_names
    rows: list[int] = []
    if isinstance(given, dict):
        rows = find_channels(list(given), names, f"channel_names: {recording.origin}")
        given = tuple(given.values())
    elif given:
        eeg = recording.layout.rows("eeg")
        rows = eeg if len(given) == len(eeg) else list(range(len(names)))
        if len(given) != len(rows):
            raise InputError(
                f"channel_names has {len(given)} names, but {recording.origin} has {len(eeg)} EEG "
                f"channels of {len(names)}: {listing(names)}. Name the EEG channels, or all."
            )
        for row, name in zip(rows, given, strict=True):
            if (
                is_electrode(name)
                and is_electrode(names[row])
                and channel_key(name) != channel_key(names[row])
            ):
                raise InputError(
                    f"channel_names calls channel {row + 1} {name}, but {recording.origin} calls it "
                    f"{names[row]}. "
                    f"Leave it out; or if the file is wrong, give a map, as in {{{names[row]}: {name}}}."
                )
    for row, name in zip(rows, given or (), strict=False):
        names[row] = name
    bare = strip_common_reference(names)
    for row, name in enumerate(bare):
        if types[row] == "eeg" and (row in rows or name != names[row]):
            types[row] = guess_type(name)
    names = standard_names(bare if len(set(bare)) == len(bare) else names)
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{recording.origin} has two channels named {listing(twice)}. Give channel_names.")
    typed = options.channel_types
    for row, kind in zip(
        find_channels(list(typed), names, f"channel_types: {recording.origin}"),
        typed.values(),
        strict=True,
    ):
        types[row] = kind
    return recording.changed(channels=tuple(names), types=tuple(types))
