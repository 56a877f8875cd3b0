"""Finding the cues of a new recording: the events that mark trials of a decoder's classes."""

from collections.abc import Sequence

from bcibench.data.datasets.base import Dataset
from bcibench.data.events import EventMap, select_cues
from bcibench.data.recording import Event, Recording
from bcibench.decoder.provenance import Provenance
from bcibench.errors import InputError, suggest


def find_cues(
    recording: Recording, events: EventMap | None, classes: Sequence[str], provenance: Provenance
) -> list[Event]:
    """Do the work of `Decoder.cues`. `provenance` records what the decoder was trained on."""
    if events:
        for class_name in events:
            if class_name not in classes:
                raise InputError(f"events: no class '{class_name}'. {suggest(class_name, classes)}")
        return select_cues(recording, events)
    cues = _find_cues_as_in_training(recording, provenance)
    if cues:
        return cues
    return select_cues(recording, {name: name for name in classes})


def _find_cues_as_in_training(recording: Recording, provenance: Provenance) -> list[Event]:
    """Find the cues of a recording by the rule with which the training dataset found its own."""
    # `provenance.dataset` has that dataset's options, and the name of its Python class under "kind". Only
    # bcibench's own classes are known by name, so the base class stands in for a user's.
    builtin_datasets = Dataset.kinds()
    dataset_class = builtin_datasets.get(provenance.dataset.get("kind", ""), Dataset)
    if not (dataset_class.events_depend_on_run or provenance.dataset.get("events_by_run")):
        return select_cues(recording, provenance.events)

    # In PhysioNet, for example, T2 is the right fist in some runs and both feet in others. Only the
    # dataset's own code knows that, so the dataset is rebuilt from its stored options.
    dataset = Dataset.restore(provenance.dataset)
    # Its options `classes` and `target` may have left classes out, or merged them under another name.
    label_by_kept_class = dataset.final_labels()
    cues = []
    for cue in dataset.cues(recording):
        if cue.name in label_by_kept_class:
            cues.append(cue._replace(name=label_by_kept_class[cue.name]))
    return cues
