"""Read the files of the Berlin BCI toolbox (BBCI). The signal comes in three forms:

- a struct with `x`, `fs` and `clab`. It is usually called cnt if `x` has the shape (samples, channels), and
  epo if that is (samples, channels, trials). A list of such structs has one for each session.
- a variable for each channel, ch1, ch2 and so on, with the other fields in `dat` or `nfo`
- a bare array `cnt` with the other fields in `nfo`, as in BCI Competition III, set IV, and IV, set 1

The events of a continuous signal are in a struct of markers, usually called mrk, which may be in a file of
its own. In the older toolbox it has samples in `pos` and trigger codes in `toe`. In the newer it has
milliseconds in `time` and codes in `event.desc`. The classes are in `y`, and their names in `className`.
"""

from itertools import count, takewhile
from pathlib import Path

import numpy as np

from bcibench.data.readers.array_labels import (
    add_aliases,
    add_labelled_events,
    convert_to_labels,
    convert_to_memberships,
    is_one_hot,
    make_events,
    name_classes,
    number_classes,
)
from bcibench.data.readers.array_structs import (
    ArrayFile,
    Structs,
    choose_largest_struct,
    find_signal_structs,
    find_structs,
)
from bcibench.data.readers.array_variables import (
    Variables,
    convert_to_numbers,
    convert_to_samples,
    convert_to_texts,
    count_axes,
    find_channel_names,
    find_sampling_rate,
)
from bcibench.data.readers.continuous_arrays import add_usual_events, get_signal, join_runs, make_recording
from bcibench.data.readers.options import check_size
from bcibench.data.readers.trial_arrays import join_ready_cut, place_cues
from bcibench.data.recording import Recording
from bcibench.data.units import VOLTS_PER_UNIT, parse_voltage_unit

# The competitions' files store 16-bit integers that count tenths of a microvolt.
_COMPETITION_MICROVOLTS_PER_NUMBER = 0.1
# The toolbox takes a time that is less than this share of a sample past that sample to be on it.
_TIME_TOLERANCE = 0.01


def list_companion_files(path: Path) -> list[Path]:
    """For a file such as cnt.mat, list mrk.mat and mnt.mat, which may hold its markers and montage."""
    if not path.name.startswith("cnt") or path.suffix.lower() != ".mat":
        return []
    return [path.with_name(prefix + path.name.removeprefix("cnt")) for prefix in ("mrk", "mnt")]


def find_marker_file(path: Path) -> Path | None:
    """Return the file of markers beside a file such as cnt.mat, if there is one."""
    return next((file for file in list_companion_files(path)[:1] if file.is_file()), None)


def recognises(file: ArrayFile) -> bool:
    """Whether the file has a signal in one of the toolbox's forms."""
    return bool(_find_signal_structs(file)) or _has_bare_array(file) or _has_channel_variables(file)


def read(file: ArrayFile) -> Recording:
    """Read the signal with its markers. Sessions are laid end to end."""
    warnings: list[str] = []
    if _has_bare_array(file) or _has_channel_variables(file):
        name = ""
        sessions = [_gather_signal_struct(file)]
    else:
        structs = _find_signal_structs(file)
        name, warnings = choose_largest_struct(structs, "x")
        sessions = structs[name]

    marker_structs = _find_marker_structs(file, name, len(sessions))
    runs = []
    for fields, markers in zip(sessions, marker_structs, strict=True):
        session_file = file.enter(name, fields | {f"mrk.{key}": value for key, value in markers.items()})
        if count_axes(fields["x"]) == 3:
            runs.append(_read_trials(session_file, fields if "y" in fields else markers))
        else:
            runs.append(_read_continuous(session_file, markers))
    return join_runs(runs, file.path).warned(*warnings)


def _find_signal_structs(file: ArrayFile) -> Structs:
    """Find the structs with a signal. At a file's top level, trials may have their axes in any order."""
    structs = find_signal_structs(file, ["x", "fs", "clab"])
    if "" in structs and count_axes(structs[""][0]["x"]) == 3 and "t" not in structs[""][0]:
        del structs[""]
    return structs


def _has_bare_array(file: ArrayFile) -> bool:
    has_structs = not file.variables.keys().isdisjoint(["nfo.fs", "mrk.pos", "mrk.time"])
    return count_axes(file.variables.get("cnt")) > 0 and has_structs and file.allows_signal("cnt")


def _has_channel_variables(file: ArrayFile) -> bool:
    has_description = "nfo.clab" in file.variables or "dat.clab" in file.variables
    return "ch1" in file.variables and has_description and file.allows_signal("dat")


def _gather_signal_struct(file: ArrayFile) -> Variables:
    """Make a struct with `x`, `fs` and `clab` from a file that keeps the signal outside any struct."""
    fields = {}
    for struct_name in ("nfo.", "dat."):
        for key, value in file.variables.items():
            if key.startswith(struct_name):
                fields[key.removeprefix(struct_name)] = value
    if _has_bare_array(file):
        signal = convert_to_numbers(file.variables["cnt"])
        if signal.dtype == np.int16 and "nfo.fs" in file.variables:
            fields["resolution"] = _COMPETITION_MICROVOLTS_PER_NUMBER
        return fields | {"x": signal}

    keys = list(takewhile(file.variables.__contains__, (f"ch{number}" for number in count(1))))
    channels = [convert_to_numbers(file.variables[key]) for key in keys]  # (samples,) or (samples, trials)
    if len({channel.shape for channel in channels}) > 1:
        raise file.make_error("Its channels differ in length. Export it again.")
    check_size(file.path, len(channels), channels[0].size)
    return fields | {"x": np.stack(channels, axis=1)}


def _find_marker_structs(file: ArrayFile, signal_name: str, n_sessions: int) -> list[Variables]:
    """Return each session's markers, or empty structs. Those of cnt_orig are in mrk_orig, if that exists."""
    structs = find_structs(file.variables, ["pos"]) | find_structs(file.variables, ["time"])
    names = [signal_name.replace("cnt", "mrk"), "mrk", *(name for name in structs if "mrk" in name.lower())]
    name = next((name for name in names if name in structs and name != signal_name), None)
    if name is None:
        return [{}] * n_sessions
    if len(structs[name]) != n_sessions:
        raise file.make_error(
            f"It has {n_sessions} sessions, but `{name}` has the markers of {len(structs[name])}. "
            "Check that they belong together."
        )
    return structs[name]


def _find_scales(fields: Variables) -> np.ndarray:
    """Return the volts per stored number: `resolution`, for all channels or for each, in the unit `yUnit`."""
    volts_per_unit = (
        parse_voltage_unit("".join(convert_to_texts(fields.get("yUnit")))) or VOLTS_PER_UNIT["uV"]
    )
    resolution = convert_to_numbers(fields.get("resolution"))
    # A struct that has been loaded and scaled may still have the field.
    is_packed = "ch1" in fields or convert_to_numbers(fields["x"]).dtype.kind in "iu"
    return volts_per_unit * (resolution if resolution.size > 0 and is_packed else np.ones(1))


def _read_continuous(file: ArrayFile, markers: Variables) -> Recording:
    fields = file.variables
    names = convert_to_texts(fields.get("clab")) or find_channel_names(fields)
    recording = make_recording(
        file, get_signal(file, "x"), find_sampling_rate(fields), names, _find_scales(fields)
    )
    if "pos" in markers:
        marker_rate = convert_to_numbers(markers.get("fs"))  # the signal may have been subsampled since
        ratio = recording.sfreq / marker_rate[0] if marker_rate.size == 1 and marker_rate[0] > 0 else 1
        samples = convert_to_samples(convert_to_numbers(markers["pos"]).astype(float) * ratio)
    else:  # the first sample is one sampling period after time 0
        positions = convert_to_numbers(markers.get("time")).astype(float) * recording.sfreq / 1000
        samples = convert_to_samples(np.maximum(np.ceil(positions - _TIME_TOLERANCE), 1))

    has_own_labels = convert_to_labels(file.get_user_labels(), len(samples)) is not None
    has_no_trials = len(samples) == 0 and file.true_labels is None
    if has_no_trials or (file.options.label_key and not has_own_labels):
        return add_usual_events(recording, file, "x")
    return _add_classes(recording, file, samples, markers)


def _read_trials(file: ArrayFile, markers: Variables) -> Recording:
    fields = file.variables
    trials = file.arrange_axes("x", fields["x"], ("samples", "channels", "trials"))
    names = convert_to_texts(fields.get("clab"))
    recording = join_ready_cut(file, trials, find_sampling_rate(fields), names, _find_scales(fields))
    times = convert_to_numbers(fields.get("t")) / 1000
    first_time = float(times[0]) if times.size == trials.shape[2] else None
    recording, cues = place_cues(recording, file, first_time)
    return _add_classes(recording, file, cues, markers)


def _add_classes(recording: Recording, file: ArrayFile, samples: np.ndarray, markers: Variables) -> Recording:
    """Add an event for each marker, named by its class or else by its trigger code. Codes become aliases."""
    n_markers = len(samples)
    stored_codes = markers.get("toe", markers.get("event.desc", markers.get("desc")))
    codes = None if stored_codes is None else convert_to_labels(stored_codes, n_markers)
    stored_labels = file.get_user_labels() if file.options.label_key else markers.get("y")
    is_y = stored_labels is markers.get("y")
    stored_labels = file.reveal_labels(stored_labels, n_markers)
    labels = None if stored_labels is None else convert_to_labels(stored_labels, n_markers)
    if labels is None and stored_labels is not None and np.size(stored_labels) > 0:
        raise file.make_error(f"Its labels do not fit its {n_markers} trials. Check axes and label_key.")
    if labels is None:
        if codes is not None:
            return add_labelled_events(recording, samples, codes)
        recording = add_usual_events(recording, file, "x")
        if recording.events:
            return recording
        return add_labelled_events(recording, samples, np.full(n_markers, np.nan))  # a competition's test set
    if not is_y:
        return add_labelled_events(recording, samples, labels)

    name_by_label = _match_class_names(file.variables, markers, labels)
    if is_one_hot(stored_labels, n_markers):
        return _add_one_hot_classes(recording, samples, stored_labels, codes, name_by_label)
    recording = name_classes(add_labelled_events(recording, samples, labels), name_by_label)
    return recording if codes is None else add_aliases(recording, make_events(samples, codes))


def _add_one_hot_classes(
    recording: Recording,
    samples: np.ndarray,
    one_hot: np.ndarray,
    codes: np.ndarray | None,
    name_by_row: dict[str, str],
) -> Recording:
    """Add events whose classes are the rows of `y`. A number means a trigger code first, and then a row."""
    is_member = convert_to_memberships(one_hot, len(samples))
    # A marker may be in several classes, or in none. A further row, numbered NaN, takes those in none.
    rows, columns = np.nonzero(np.vstack([is_member, ~is_member.any(axis=0)]))
    row_numbers = np.where(rows < len(is_member), rows + 1, np.nan)
    samples = samples[columns]
    if codes is None:
        return name_classes(add_labelled_events(recording, samples, row_numbers), name_by_row)
    codes = codes[columns]
    names = np.array([name_by_row.get(f"{row:g}", "") for row in row_numbers])
    is_named = names != ""
    recording = add_labelled_events(recording, samples[is_named], names[is_named])
    recording = add_aliases(recording, make_events(samples, codes))
    recording = add_labelled_events(recording, samples[~is_named], codes[~is_named])
    return add_aliases(recording, make_events(samples, row_numbers))


def _match_class_names(fields: Variables, markers: Variables, labels: np.ndarray) -> dict[str, str]:
    """Map the labels to the classes' names. Two classes may be -1 and 1, as in BCI Competition IV, set 1."""
    names = convert_to_texts(markers.get("className", fields.get("className", fields.get("classes"))))
    if len(names) == 2 and -1 in labels.tolist():
        return {"-1": names[0], "1": names[1]}
    return number_classes(names, first_class=0 if 0 in labels.tolist() else 1)
