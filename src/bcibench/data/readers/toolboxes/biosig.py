"""Read what BioSig's function sload returns, saved from MATLAB, as in BCI Competition III, set IIIa.

The signal is `s`, and the header a struct such as `HDR` or `h`. The events are its EVENT.POS and EVENT.TYP,
which `continuous_arrays.py` finds by their names. This file adds what the header says about the trials: their
first samples in TRIG, their classes in Classlabel, and an expert's artefact flags in ArtifactSelection.
"""

from dataclasses import replace

from bcibench.data.readers.array_labels import (
    add_aliases,
    add_labelled_events,
    convert_to_labels,
    make_events,
    mark_flagged_trials,
    note_unlabelled_trials,
)
from bcibench.data.readers.array_structs import ArrayFile, find_structs
from bcibench.data.readers.array_variables import (
    Variables,
    convert_to_samples,
    count_axes,
    find_artefact_flags,
    find_event_list,
)
from bcibench.data.readers.continuous_arrays import read_run
from bcibench.data.recording import Recording


def recognises(file: ArrayFile) -> bool:
    """Whether the file has a continuous signal `s`, and a header that describes trials."""
    return count_axes(file.variables.get("s")) == 2 and file.allows_signal("s") and bool(_find_header(file))


def read(file: ArrayFile) -> Recording:
    """Read the signal with its events. The trials' classes are events too, or aliases if there are others."""
    header = _find_header(file)
    starts = convert_to_samples(header["TRIG"]).ravel()
    labels = convert_to_labels(file.reveal_labels(header.get("Classlabel", []), len(starts)), len(starts))
    label_key = file.options.label_key
    # Classlabel goes with TRIG, unless it has a value for each of the listed events.
    is_classlabel = label_key is not None and label_key.endswith("Classlabel") and labels is not None
    if is_classlabel and len(find_event_list(file.variables, file.path, label_key)[0]) == 0:
        label_key = None
        file = replace(file, options=file.options.model_copy(update={"label_key": None}))
        recording = read_run(file, "s").changed(events=(), aliases=())
    else:
        recording = read_run(file, "s")
    recording = mark_flagged_trials(recording, starts, find_artefact_flags(header, len(starts)))
    if labels is None or label_key:
        return recording

    if not recording.events:
        return add_labelled_events(recording, starts, labels).warned(
            "its events are the trials' starts, which may precede the cue. The window counts from them."
        )
    recording = add_aliases(recording, make_events(starts, labels))
    return note_unlabelled_trials(recording, starts, labels)


def _find_header(file: ArrayFile) -> Variables:
    """Return the fields of the header, or none if it has neither the trials' classes nor their flags."""
    for field in ("Classlabel", "ArtifactSelection"):
        for fields, *_ in find_structs(file.variables, ["TRIG", field]).values():
            return fields
    return {}
