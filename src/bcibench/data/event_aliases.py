"""Finding out which markers of an MNE Raw were used to cut Epochs from it.

"Epoch" is MNE's word for a trial. Epochs of the class `left` may have been cut at annotations called T1, or
at the trigger code 769. The Raw is not needed to tell, if the Epochs have kept its annotations or its trigger
channel. `bcibench.from_mne` stores those markers with the class, so that a model which was trained on the
Epochs can later find its trials in a Raw.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from bcibench.data.events import format_event_name, make_event_key, split_into_tags
from bcibench.data.readers.epoch_labels import compute_event_times


def find_original_events(all_epochs: Iterable[Any]) -> dict[str, list[str]]:
    """Find the markers that stand for each class of some `mne.Epochs`, such as {'left': ['T1']}.

    The classes are the names in `event_id`. A marker stands for a class if, in any one of the Epochs objects,
    it lies at time 0 of every epoch of that class. Left out are the class's own name, and any marker that
    would match a second class too, such as a general 'trial start'. A class's list may therefore be empty.
    """
    import mne

    markers_by_class: dict[str, set[str]] = defaultdict(set)
    # Markers are compared by their keys, which ignore case and spacing.
    classes_by_key: dict[str, set[str]] = defaultdict(set)
    for epochs in all_epochs:
        with mne.use_log_level("error"):
            marker_sets_by_class = _find_markers_of_classes(epochs)
        for class_name, marker_sets in marker_sets_by_class.items():
            markers_by_class[class_name] |= set.intersection(*marker_sets) if marker_sets else set()
            for name in {class_name}.union(*marker_sets):
                classes_by_key[make_event_key(name)].add(class_name)

    unambiguous_markers = {}
    for class_name, markers in markers_by_class.items():
        tags_of_others = [split_into_tags(name) for name in markers_by_class if name != class_name]
        unambiguous_markers[class_name] = sorted(
            marker
            for marker in markers
            if classes_by_key[make_event_key(marker)] == {class_name}
            and make_event_key(marker) != make_event_key(class_name)
            and not any(split_into_tags(marker) <= tags for tags in tags_of_others)
        )
    return unambiguous_markers


def _find_markers_of_classes(epochs: Any) -> dict[str, list[set[str]]]:
    """For each class of one Epochs object, list the markers that lie at time 0 of each of its epochs."""
    if "stim" in epochs.get_channel_types() and epochs.tmin <= 0 <= epochs.tmax:
        # Loading may drop bad epochs, so it is done on a copy, and the rest of this function uses the copy.
        epochs = epochs.copy().load_data()
        markers_by_epoch = _read_trigger_codes(epochs)
    else:
        markers_by_epoch = [set() for _ in epochs.events]

    annotations = epochs.annotations
    if annotations is not None:
        sampling_period = 1 / epochs.info["sfreq"]
        for time, markers in zip(compute_event_times(epochs), markers_by_epoch, strict=True):
            is_at_event = np.abs(annotations.onset - time) < sampling_period
            markers.update(format_event_name(text) for text in annotations.description[is_at_event])

    markers_by_class = {}
    for class_name, code in epochs.event_id.items():
        epoch_numbers = np.flatnonzero(epochs.events[:, 2] == code)  # MNE's third column is the event's code
        markers_by_class[format_event_name(class_name)] = [
            markers_by_epoch[number] for number in epoch_numbers
        ]
    return markers_by_class


def _read_trigger_codes(epochs: Any) -> list[set[str]]:
    """For each epoch, read the codes on its trigger channels at time 0. A code is a whole number, not 0."""
    sample_at_zero = np.abs(epochs.times).argmin()
    triggers = epochs.get_data("stim")[:, :, sample_at_zero]  # (epochs, trigger channels)
    codes_by_epoch = []
    for values in triggers:
        codes_by_epoch.append({format_event_name(value) for value in values if value != 0 and value % 1 == 0})
    return codes_by_epoch
