"""Formats that MNE reads, and the way from its objects to a Recording."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.channels import guess_type
from bcibench.data.events import event_name
from bcibench.data.quality import amplitude_problem, marked_bad_warning, typical_amplitude, unit_scale
from bcibench.data.readers.array_files import join_trials
from bcibench.data.readers.options import ReadOptions, check_size
from bcibench.data.readers.triggers import trigger_events
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError

_BREAK = re.compile(r"(bad |edge )?boundary|new segment.*", re.IGNORECASE)
_HARMLESS = re.compile(
    r"naming conventions|meas(urement)?.date|filter|head radius|montage|multiple events|boundary",
    re.I,
)
_BIOSEMI_TRIGGER_BITS = 0xFFFF


def quietly(reader: Callable[..., Any], path: Any, **arguments: Any) -> tuple[Any, list[str]]:
    """Call an MNE reader, and return the warnings that bear on the signal rather than print them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = reader(path, verbose="warning", **arguments)
    texts = (" ".join(str(w.message).split()) for w in caught if w.category is RuntimeWarning)
    return result, [f"MNE says: {text}" for text in texts if not _HARMLESS.search(text)]


def column_events(values: np.ndarray, silent: tuple[object, ...] = (0,)) -> list[Event]:
    """An event for each run of equal values, unless the value is among `silent`."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    stops = np.r_[starts[1:], len(values)]
    return [
        Event(int(start), event_name(values[start]), int(stop - start))
        for start, stop in zip(starts, stops, strict=True)
        if values[start] not in silent
    ]


def annotation_events(raw: Any) -> list[Event]:
    found, sfreq = raw.annotations, raw.info["sfreq"]
    return [
        Event(round((onset - raw.first_time) * sfreq), event_name(name), round(length * sfreq))
        for onset, length, name in zip(found.onset, found.duration, found.description, strict=True)
    ]


def with_marks(recording: Recording, marks: list[Event]) -> Recording:
    """Sort annotations into events, breaks and bad stretches."""
    events, breaks, bad = list(recording.events), list(recording.breaks), list(recording.bad)
    for mark in marks:
        if _BREAK.fullmatch(mark.name):
            breaks.append(mark.sample)
        elif mark.name == "BAD_ACQ_SKIP":
            breaks += [mark.sample, mark.sample + mark.length]
        elif re.match(r"bad($|[\s_/])", mark.name, re.IGNORECASE):
            bad.append(mark)
        else:
            events.append(mark)
    return recording.changed(events=tuple(events), breaks=tuple(breaks), bad=tuple(bad))


def _types(inst: Any) -> tuple[str, ...]:
    """MNE calls every channel of an EDF file EEG, so the names are asked too."""
    return tuple(
        guess_type(name) if kind == "eeg" else kind
        for name, kind in zip(inst.ch_names, inst.get_channel_types(), strict=True)
    )


def from_raw(raw: Any, origin: str, use_stim: bool = True, marks: list[Event] | None = None) -> Recording:
    check_size(Path(origin), len(raw.ch_names), raw.n_times)
    signal = raw.get_data(verbose="error")
    recording = Recording(signal, tuple(raw.ch_names), _types(raw), raw.info["sfreq"], origin=origin)
    recording = with_marks(recording, annotation_events(raw) if marks is None else marks)
    stims = [row for row, kind in enumerate(raw.get_channel_types()) if use_stim and kind == "stim"]
    combined = [row for row in stims if raw.ch_names[row] in ("STI 014", "STI101")]
    known = {event[:2] for event in recording.events}
    for row in combined or stims:
        codes = np.nan_to_num(signal[row]).round().astype(np.int64)
        if raw.ch_names[row].lower() == "status":
            codes &= _BIOSEMI_TRIGGER_BITS
        events, aliases = trigger_events(codes)
        new = [event for event in events if event[:2] not in known]
        aliases = [alias for alias in aliases if alias.name != "0"]
        recording = recording.changed(
            events=(*recording.events, *new), aliases=(*recording.aliases, *aliases)
        )
    if raw.info["bads"]:
        return recording.warned(marked_bad_warning(raw.info["bads"]))
    return recording


def in_unit(recording: Recording, options: ReadOptions, applied: Any) -> Recording:
    """Honour `unit`, given the volts per stored number (one, or one per channel) that MNE applied."""
    if options.unit:
        factors = np.broadcast_to(options.scale() / np.asarray(applied), len(recording.types))
        recording.signal[...] *= np.where(np.array(recording.types) == "stim", 1, factors)[:, None]
    return recording


def _from_epochs(epochs: Any, path: Path, labels: list[list[str]]) -> Recording:
    data = epochs.get_data(verbose="error")
    recording = join_trials(data, labels, epochs.info["sfreq"], epochs.tmin, path)
    return recording.changed(channels=tuple(epochs.ch_names), types=_types(epochs))


def _header_text(path: Path) -> str:
    content = path.read_bytes()
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("latin-1")


def brainvision_files(path: Path) -> dict[str, Path]:
    named = re.findall(r"^(DataFile|MarkerFile)=(.+?)\s*$", _header_text(path), re.MULTILINE)
    return {key: path.parent / name for key, name in named}


def read_brainvision(path: Path, options: ReadOptions) -> Recording:
    import mne

    files = brainvision_files(path)
    for key, companion in files.items():
        if not companion.is_file():
            raise InputError(
                f"{path} needs its companion file {companion.name}, which is missing. "
                f"Put it beside the header, or correct {key}= there if it was renamed."
            )
    raw, notes = quietly(mne.io.read_raw_brainvision, path)
    header = _header_text(path)
    bits = re.search(r"^BinaryFormat=\w+_(\d+)", header, re.MULTILINE)
    points = re.search(r"^DataPoints=(\d+)", header, re.MULTILINE)
    if bits:
        held = files["DataFile"].stat().st_size / (int(bits[1]) // 8 * len(raw.ch_names))
        if held % 1 or (points and held != int(points[1])):
            raise InputError(
                f"The size of {files['DataFile']} disagrees with its header {path.name}: it holds "
                f"{held:.2f} samples a channel, so it is probably truncated. Copy it again."
            )
    applied = [unit_scale(raw._orig_units.get(name, "")) or 1.0 for name in raw.ch_names]
    return in_unit(from_raw(raw, str(path)), options, applied).warned(*notes)


def read_eeglab(path: Path, options: ReadOptions) -> Recording:
    import mne
    from pymatreader import read_mat

    fields = ["EEG", "trials", "pnts", "nbchan", "event", "data"]
    with warnings.catch_warnings(action="ignore"):
        header = read_mat(path, variable_names=fields)
    header = header.get("EEG", header)
    n_trials, length = int(header.get("trials", 1)), int(header["pnts"])
    check_size(path, int(header["nbchan"]), n_trials * length)
    _check_fdt(path, header, 4 * int(header["nbchan"]) * n_trials * length)
    if n_trials == 1:
        raw, notes = quietly(mne.io.read_raw_eeglab, path)
        return in_unit(from_raw(raw, str(path)), options, 1e-6).warned(*notes)
    epochs, notes = quietly(mne.read_epochs_eeglab, path)
    # MNE joins the names of all events in an epoch; only those at time 0 say what it is.
    labels: list[list[str]] = [[] for _ in range(n_trials)]
    events = header.get("event") or {"type": [], "latency": []}
    for name, latency in zip(*(np.atleast_1d(events[k]) for k in ("type", "latency")), strict=True):
        trial, sample = divmod(float(latency) - 0.5, length)
        if abs(sample - 0.5 + epochs.tmin * epochs.info["sfreq"]) < 1 and 0 <= trial < n_trials:
            labels[int(trial)].append(event_name(name))
    return in_unit(_from_epochs(epochs, path, labels), options, 1e-6).warned(*notes)


def _check_fdt(path: Path, header: dict[str, Any], size: int) -> None:
    name = header.get("data")
    if not isinstance(name, str):  # the samples are inside the .set file
        return
    found = [p for p in (path.parent / name, path.with_suffix(".fdt")) if p.is_file()]
    if not found:
        raise InputError(f"{path} needs its companion file {name}, which is missing. Put it beside it.")
    if found[0].stat().st_size != size:
        raise InputError(
            f"{found[0]} has {found[0].stat().st_size:,} bytes, but the header in {path.name} "
            f"promises {size:,}: it is truncated or belongs to another recording. Copy it again."
        )


def read_fif(path: Path, options: ReadOptions) -> Recording:
    import mne

    if re.search(r"[-_]epo\.fif", path.name):
        epochs, notes = quietly(mne.read_epochs, path)
        names = {code: name for name, code in epochs.event_id.items()}
        recording = _from_epochs(epochs, path, [[names[code]] for code in epochs.events[:, 2]])
    else:
        raw, notes = quietly(mne.io.read_raw_fif, path)
        if any("Invalid tag" in note for note in notes):
            raise InputError(f"{path} ends before its contents do: it is truncated. Copy it again.")
        recording = from_raw(raw, str(path))
    return in_unit(recording, options, 1.0).warned(*notes)


def read_cnt(path: Path, options: ReadOptions) -> Recording:
    import mne

    with path.open("rb") as file:
        from_ant = file.read(4) in (b"RIFF", b"RF64")
    try:
        raw, notes = quietly(mne.io.read_raw_ant if from_ant else mne.io.read_raw_cnt, path)
    except RuntimeError as error:
        if "data_format" not in str(error):
            raise
        raw, notes = _cnt_of_unknown_width(path)
    return in_unit(from_raw(raw, str(path)), options, 1e-6).warned(*notes)


def _cnt_of_unknown_width(path: Path) -> tuple[Any, list[str]]:
    """Without a count of samples, try 32 bits: two 16-bit samples read as one are far too large for EEG."""
    import mne

    with suppress(RuntimeError):
        raw, _ = quietly(mne.io.read_raw_cnt, path, data_format="int32")
        start = raw.get_data(stop=min(raw.n_times, 20_000), verbose="error")
        if not amplitude_problem(typical_amplitude(start, raw.info["sfreq"])):
            return raw, ["states no number of samples; by its values they have 32 bits."]
    raw, _ = quietly(mne.io.read_raw_cnt, path, data_format="int16")
    return raw, ["states no number of samples; by its values they have 16 bits."]


def read_other_format(path: Path, options: ReadOptions) -> Recording:
    """Any other format that MNE reads."""
    import mne

    suffix = path.suffix.lower()
    reader = mne.io.read_raw_egi if suffix == ".raw" else mne.io.read_raw
    raw, notes = quietly(reader, path, **({"ch_type": "eeg"} if suffix == ".data" else {}))
    return in_unit(from_raw(raw, str(path)), options, 1.0).warned(*notes)
