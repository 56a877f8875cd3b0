"""Read FieldTrip's structs, whatever their variable is called.

A "raw" struct has `trial`, a list of arrays of shape (channels, samples) that may differ in length, with a
time axis for each in `time`, and the channels' names in `label`. A continuous recording is a single trial. A
"timelock" struct that was made with keeptrials has one array of trials, whose axes `dimord` names.

`trialinfo` has a row of numbers for each trial, such as its trigger code. `sampleinfo` has each trial's first
and last sample in the original recording, counted from 1. Events and artefacts count in the same way.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from bcibench.data.events import format_event_name
from bcibench.data.readers.array_labels import add_aliases, add_labelled_events, convert_to_labels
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
    get_field_name,
)
from bcibench.data.readers.continuous_arrays import add_usual_events, join_runs
from bcibench.data.readers.trial_arrays import get_trial_spans, join_ready_cut, place_cues
from bcibench.data.recording import Event, Recording
from bcibench.data.units import VOLTS_PER_UNIT, parse_voltage_unit
from bcibench.errors import listing

_AXES_BY_DIMORD_WORD = {"rpt": "trials", "chan": "channels", "time": "samples"}
# With the option label_key=trialinfo.2, the labels are the second column of trialinfo.
_TRIALINFO_COLUMN = re.compile(r"(?:.*\.)?trialinfo(?:\.(\d+))?")
_ARTEFACTS = re.compile(r"cfg\.artfctdef\.(\w+)\.artifact")
_N_TRL_TIMING_COLUMNS = 3  # cfg.trl has a trial's first sample, last sample and offset, and then trialinfo


def recognises(file: ArrayFile) -> bool:
    """Whether the file has a struct with `trial` and `label`, and with `time` or `fsample`."""
    return bool(_find_data_structs(file))


def read(file: ArrayFile) -> Recording:
    """Read the file's largest FieldTrip struct, or list of them, or the one that `data_key` names."""
    structs = _find_data_structs(file)
    name, warnings = choose_largest_struct(structs, "trial")
    runs = [_read_struct(file.enter(name, fields)) for fields in structs[name]]
    return join_runs(runs, file.path).warned(*warnings)


def _find_data_structs(file: ArrayFile) -> Structs:
    structs = find_signal_structs(file, ["trial", "label"])
    return {name: items for name, items in structs.items() if all(map(_is_data_struct, items))}


def _is_data_struct(fields: Variables) -> bool:
    """Whether `trial` is a signal and `label` names its channels, rather than being cues and classes."""
    n_names = len(convert_to_texts(fields["label"]))
    trial = fields["trial"]
    if n_names == 0 or not ("time" in fields or "fsample" in fields):
        return False
    if isinstance(trial, list):
        return any(count_axes(item) > 0 for item in trial)
    if count_axes(trial) == 3:
        return "dimord" in fields or trial.shape[1] == n_names
    return count_axes(trial) == 2 or (n_names == 1 and "time" in fields)


def _read_struct(file: ArrayFile) -> Recording:
    fields = file.variables
    if file.options.axes and isinstance(fields["trial"], list):
        without_axes = replace(file, options=file.options.model_copy(update={"axes": None}))
        return _read_struct(without_axes).warned("axes has no effect, since its trials are separate arrays.")
    names = convert_to_texts(fields["label"])
    trials = _list_trials(file, len(names))
    times = _list_time_axes(file, trials)
    recording = join_ready_cut(file, trials, _find_rate(fields, times), names, _find_scales(fields, names))
    original_starts = _find_original_starts(recording, fields)
    if original_starts is not None:
        recording = _mark_artefacts(recording, fields, original_starts)
        if len(trials) > 1:
            recording = recording.changed(cut_at=tuple((original_starts / recording.sfreq).tolist()))
    return _add_events(recording, file, np.array([time[0] for time in times]), original_starts)


def _list_trials(file: ArrayFile, n_channels: int) -> list[np.ndarray]:
    """Return the trials, each of shape (channels, samples). Loading has dropped every axis of length 1."""
    stored = file.variables["trial"]
    dimord_words = str(file.variables.get("dimord", "rpt_chan_time")).split("_")
    if isinstance(stored, list):
        trials = [np.atleast_2d(convert_to_numbers(trial)) for trial in stored]
    elif count_axes(stored) == 3:
        if sorted(dimord_words) != sorted(_AXES_BY_DIMORD_WORD):
            raise file.make_error(f"Its dimord is {'_'.join(dimord_words)}, but only rpt_chan_time is read.")
        trials = list(
            file.arrange_axes("trial", stored, [_AXES_BY_DIMORD_WORD[word] for word in dimord_words])
        )
    elif n_channels == 1:
        trials = list(np.atleast_2d(stored)[:, None])
    else:
        trials = [file.arrange_axes("trial", stored, ("channels", "samples"))]
    if any(trial.ndim != 2 or len(trial) != n_channels or trial.size == 0 for trial in trials):
        raise file.make_error(
            f"It names {n_channels} channels, but not every trial has samples of as many. Export it again."
        )
    return trials


def _list_time_axes(file: ArrayFile, trials: list[np.ndarray]) -> list[np.ndarray]:
    """Return each trial's times in seconds from its cue. Without `time`, zeros stand in for them."""
    if "time" not in file.variables:
        return [np.zeros(trial.shape[1]) for trial in trials]
    stored = file.variables["time"]
    stored_times = stored if isinstance(stored, list) else [stored] * len(trials)
    times = [convert_to_numbers(time).astype(float) for time in stored_times]
    if [time.shape for time in times] != [trial.shape[1:] for trial in trials]:
        raise file.make_error("Its `time` must have a value for each sample of each trial. Export it again.")
    return times


def _find_rate(fields: Variables, times: list[np.ndarray]) -> float | None:
    """Return `fsample`, or else the rate of the time axis. `hdr.Fs` is the rate before any resampling."""
    fsample = convert_to_numbers(fields.get("fsample"))
    if fsample.size == 1:
        return float(fsample[0])
    time = max(times, key=len, default=np.empty(0))
    if len(time) < 2 or time[-1] <= time[0]:
        return None
    return float(f"{(len(time) - 1) / (time[-1] - time[0]):.6g}")  # without the times' rounding errors


def _find_scales(fields: Variables, names: list[str]) -> np.ndarray:
    """Return each channel's volts per stored number, from the original header. The default is microvolts."""
    units = dict(
        zip(
            convert_to_texts(fields.get("hdr.label")),
            convert_to_texts(fields.get("hdr.chanunit")),
            strict=False,
        )
    )
    return np.array([parse_voltage_unit(units.get(name, "")) or VOLTS_PER_UNIT["uV"] for name in names])


def _find_original_starts(recording: Recording, fields: Variables) -> np.ndarray | None:
    """Return each trial's first sample in the original recording, counted from 0, if that is known."""
    _, lengths = get_trial_spans(recording)
    spans = np.atleast_2d(convert_to_samples(fields.get("sampleinfo")))
    if spans.shape == (len(lengths), 2):
        fits_trials = np.array_equal(spans[:, 1] - spans[:, 0] + 1, lengths)
        if fits_trials and len(set(spans[:, 0])) == len(lengths):
            return spans[:, 0]
    return np.zeros(1, int) if len(lengths) == 1 else None


def _mark_artefacts(recording: Recording, fields: Variables, original_starts: np.ndarray) -> Recording:
    """Mark the stretches in cfg.artfctdef as bad, in every trial that they touch.

    Those of earlier steps, in cfg.previous, are left alone: they have been rejected or repaired since.
    """
    starts, lengths = get_trial_spans(recording)
    stretches = []
    for key, value in fields.items():
        match = _ARTEFACTS.fullmatch(key)
        spans = np.atleast_2d(convert_to_samples(value)) if match else np.empty((0, 0))
        if not match or spans.shape[1] < 2:
            continue
        for first, last in spans[:, :2]:
            begins = np.clip(first - original_starts, 0, lengths)  # within each trial
            ends = np.clip(last + 1 - original_starts, 0, lengths)
            for trial in np.flatnonzero(ends > begins):
                stretches.append(
                    Event(int(starts[trial] + begins[trial]), match[1], int(ends[trial] - begins[trial]))
                )
    return recording.changed(bad=tuple(stretches))


def _add_events(
    recording: Recording, file: ArrayFile, first_times: np.ndarray, original_starts: np.ndarray | None
) -> Recording:
    """Add an event at each trial's time 0, or else the events that FieldTrip read from the original file."""
    n_trials = len(first_times)
    label_key = file.options.label_key
    if n_trials == 1 and label_key and not _TRIALINFO_COLUMN.fullmatch(label_key):
        return add_usual_events(recording, file, "trial")
    labels, warnings = _find_trial_labels(file, n_trials)

    if not label_key and (labels is None or n_trials == 1) and original_starts is not None:
        recording = _add_original_events(recording, file.variables, first_times, original_starts)
        if not recording.events and n_trials == 1 and not _find_event_structs(file.variables):
            recording = add_usual_events(recording, file, "trial")
        if recording.events:
            return recording
    if labels is not None:
        recording, cues = place_cues(recording, file, first_times)
        return add_labelled_events(recording, cues, labels).warned(*warnings)
    if n_trials > 1 and "trialinfo" in file.variables:
        return recording.warned(
            "its trialinfo does not have a row of numbers for each trial. If it is a table, save "
            "table2array(trialinfo) in its place."
        )
    return recording


def _find_trial_labels(file: ArrayFile, n_trials: int) -> tuple[np.ndarray | None, list[str]]:
    """Return a label for each trial, or None, and a warning if trialinfo has other columns to choose from."""
    column_match = _TRIALINFO_COLUMN.fullmatch(file.options.label_key or "trialinfo")
    if not column_match:
        labels = convert_to_labels(file.get_user_labels(), n_trials)
        if labels is None:
            raise file.make_error(f"label_key must name a label for each of the {n_trials} trials.")
        return labels, []

    table = _get_trialinfo(file.variables, n_trials)
    n_columns = table.shape[1]
    column = int(column_match[1] or 1)
    if not 1 <= column <= n_columns:
        if file.options.label_key:
            raise file.make_error(f"Its trialinfo has {n_columns} columns, counted from 1. Check label_key.")
        return None, []
    if n_columns == 1 or column_match[1]:
        return table[:, column - 1], []
    counts = [f"{len(np.unique(values))} in column {number}" for number, values in enumerate(table.T, 1)]
    warning = (
        f"its events are the first of the {n_columns} columns of trialinfo (distinct values: "
        f"{listing(counts)}); label_key=trialinfo.2 takes the second, and trialinfo.1 the first."
    )
    return table[:, 0], [warning]


def _get_trialinfo(fields: Variables, n_trials: int) -> np.ndarray:
    """Return trialinfo in the shape (trials, columns). It has no columns if there is none."""
    texts = convert_to_texts(fields.get("trialinfo"))
    if len(texts) == n_trials:
        return np.array(texts)[:, None]
    for key, first_column in (("trialinfo", 0), ("cfg.trl", _N_TRL_TIMING_COLUMNS)):
        table = convert_to_numbers(fields.get(key))
        if table.size > 0 and table.ndim <= 2 and (len(table) == n_trials or table.ndim == n_trials == 1):
            return table.reshape(n_trials, -1)[:, first_column:]
    return np.empty((n_trials, 0))


def _find_event_structs(fields: Variables) -> Structs:
    """Find the results of ft_read_event: in the struct's cfg, or saved beside it."""
    return find_structs(fields, ["sample", "type", "value"])


def _add_original_events(
    recording: Recording, fields: Variables, first_times: np.ndarray, original_starts: np.ndarray
) -> Recording:
    """Add the events that lie within the trials. Each is named by its value, and has its type as an alias."""
    structs = _find_event_structs(fields)
    if not structs:
        return recording
    name = min(structs, key=lambda key: key.count("."))  # the latest step's: earlier ones are in cfg.previous
    was_resampled_at = [key.count(".") for key in fields if get_field_name(key) == "resamplefs"]
    if name.startswith("cfg.") and any(depth <= name.count(".") for depth in was_resampled_at):
        return recording.warned(
            f"the events in {name} are not read, since they count the samples from before it was resampled. "
            "Cut the trials in FieldTrip first, or give events_file."
        )

    starts, lengths = get_trial_spans(recording)
    time_zeros = original_starts - np.round(first_times * recording.sfreq)
    events = []
    aliases = []
    for position, event_type, value in _list_event_rows(structs[name]):
        original_sample = int(convert_to_samples(position)[0])
        trials = np.flatnonzero(
            (original_starts <= original_sample) & (original_sample < original_starts + lengths)
        )
        if len(trials) > 0:
            # Where trials overlap, the event belongs to the one that was cut around it.
            trial = trials[np.argmin(np.abs(time_zeros[trials] - original_sample))]
            sample = int(starts[trial] + original_sample - original_starts[trial])
            has_value = np.size(value) == 1 and value == value  # it may be empty or NaN
            events.append(Event(sample, format_event_name(value if has_value else event_type)))
            aliases.append(Event(sample, format_event_name(event_type)))
    return add_aliases(recording.changed(events=tuple(events)), aliases)


def _list_event_rows(items: list[Variables]) -> list[tuple[Any, ...]]:
    """Return (sample, type, value) for each event. A struct array is loaded as one struct of lists."""
    rows = []
    for fields in items:
        columns = [fields["sample"], fields["type"], fields["value"]]
        if np.size(np.asarray(fields["sample"], object)) > 1:
            rows += list(zip(*columns, strict=True))
        else:
            rows.append(tuple(columns))
    return [row for row in rows if convert_to_numbers(row[0]).size == 1]
