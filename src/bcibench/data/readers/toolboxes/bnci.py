"""Read the files of the BNCI Horizon 2020 collection: a list of runs, usually called `data`, or a single run.

A run has the signal in `X`, the trials' first samples in `trial`, their codes in `y`, and the names of these
in `classes`. `artifacts` flags the trials that an expert rejected. In a speller's files, `y` tells targets
from other flashes and `y_stim` has what flashed, either for each flash or for every sample.
"""

import numpy as np

from bcibench.data.readers.array_labels import mark_flagged_trials, name_classes, name_flash, number_classes
from bcibench.data.readers.array_structs import ArrayFile, Structs, choose_largest_struct, find_signal_structs
from bcibench.data.readers.array_variables import (
    convert_to_numbers,
    convert_to_samples,
    convert_to_texts,
    count_axes,
    find_artefact_flags,
    get_first_index,
)
from bcibench.data.readers.continuous_arrays import join_runs, read_run
from bcibench.data.recording import Recording

# BCI Competition IV's sets are in this collection without their channels' names. By (channels, classes):
_GRAZ_SETS = {(25, 4): "2a", (6, 2): "2b"}
_GRAZ_SFREQ = 250
_N_GRAZ_EOG_CHANNELS = 3


def recognises(file: ArrayFile) -> bool:
    """Whether the file has runs with a continuous `X`, and with `trial` and `y`."""
    return bool(_find_run_structs(file))


def read(file: ArrayFile) -> Recording:
    """Lay the runs end to end. Flagged trials are marked as bad, and so dropped unless `keep_bad` is set."""
    structs = _find_run_structs(file)
    name, warnings = choose_largest_struct(structs, "X")
    runs = [_read_run(file.enter(name, fields)) for fields in structs[name]]
    return join_runs(runs, file.path).warned(*warnings)


def _find_run_structs(file: ArrayFile) -> Structs:
    structs = find_signal_structs(file, ["X", "trial", "y"])
    return {name: items for name, items in structs.items() if count_axes(items[0]["X"]) == 2}


def _read_run(file: ArrayFile) -> Recording:
    recording = read_run(file, "X")
    starts = convert_to_samples(file.variables["trial"], get_first_index(file.path))
    if starts.ndim == 1:
        recording = mark_flagged_trials(recording, starts, find_artefact_flags(file.variables, len(starts)))
    class_names = convert_to_texts(file.variables.get("classes"))
    is_zero_based = "0" in recording.event_counts()
    if file.resolve_key(file.options.label_key or "y") == "y":
        recording = name_classes(recording, number_classes(class_names, 0 if is_zero_based else 1))
        recording = _add_flash_codes(recording, starts, convert_to_numbers(file.variables.get("y_stim")))
    return _warn_of_unnamed_eog(recording, file, len(class_names))


def _add_flash_codes(recording: Recording, starts: np.ndarray, codes: np.ndarray) -> Recording:
    """Rename a speller's events from 'Target' to 'target/7', with the code of what flashed.

    The codes in `y` are already aliases, so a bare 2 in the option `events` means `y`, not `y_stim`.
    """
    class_names = {name.casefold().replace("-", "") for name in recording.event_counts()}
    if class_names != {"target", "nontarget"}:
        return recording
    if codes.shape == (recording.n_samples,):
        code_by_sample = {event.sample: codes[event.sample] for event in recording.events}
    elif codes.shape == starts.shape:
        code_by_sample = dict(zip(starts.tolist(), codes, strict=True))
    else:
        return recording
    flashes = [
        event._replace(name=name_flash(event.name.casefold() == "target", code_by_sample[event.sample]))
        for event in recording.events
    ]
    return recording.changed(events=tuple(flashes))


def _warn_of_unnamed_eog(recording: Recording, file: ArrayFile, n_classes: int) -> Recording:
    """Warn if the file looks like one of the Graz sets, whose eye channels would pass for EEG."""
    graz_set = _GRAZ_SETS.get((len(recording.channels), n_classes))
    is_described = recording.channels[0] != "ch1" or file.options.channel_names or file.options.channel_types
    if not graz_set or recording.sfreq != _GRAZ_SFREQ or is_described:
        return recording
    types = ",".join(f"{name}:eog" for name in recording.channels[-_N_GRAZ_EOG_CHANNELS:])
    return recording.warned(
        f"names no channels, and has the shape of BCI Competition IV {graz_set}, whose last three are EOG. "
        f"If it is that, give 'channel_types={{{types}}}'."
    )
