"""Making a dataset from data in memory: `bcibench.from_mne` and `bcibench.from_arrays`.

Both convert the data to Recordings, bcibench's signals in volts with their events, one for each subject,
session and run. They copy those into the cache on disk, and return a `Snapshot`: a dataset that reads that
copy. From then on the data is treated like any other dataset, also by worker processes. If the cache outgrows
its limit, a copy that has not been used for a day may be deleted, and must then be made again.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bcibench.api.arguments import check_window
from bcibench.api.epochs import choose_epoch_classes, choose_epoch_window, choose_metadata_classes
from bcibench.data import from_memory
from bcibench.data.datasets.base import Dataset
from bcibench.data.datasets.snapshot import Snapshot, copy_into_cache
from bcibench.data.events import EventMap, format_event_name, invert_event_map, make_event_key
from bcibench.data.identifiers import normalise_identifier, sort_identifiers
from bcibench.data.readers.epoch_labels import MANY_CLASSES
from bcibench.data.readers.triggers import list_unlabelled_warnings
from bcibench.data.recording import Recording
from bcibench.errors import InputError, listing
from bcibench.utils.caller_state import restores_caller_state

# The trials of a Raw, in seconds from their events, if the user gives no window.
_DEFAULT_WINDOW = (0, 3)


class RecordingId(NamedTuple):
    """Which recording of a dataset this is. A run is one unbroken recording within a session."""

    subject: str
    session: str
    run: str

    def describe(self) -> str:
        """Name the recording for messages. Run 1 of session 1 is named by the subject alone."""
        if self.session == "1" and self.run == "1":
            return f"subject {self.subject}"
        return f"subject {self.subject}, session {self.session}, run {self.run}"


@restores_caller_state
def from_mne(
    data: Any,
    *,
    events: Mapping[str, Any] | None = None,
    window: tuple[float, float] | None = None,
    unit: str = "V",
    label_column: str | None = None,
) -> Dataset:
    """Make a dataset from MNE's Epochs or Raw objects.

    The data is copied into bcibench's cache on disk. So your objects stay as they are, and later changes
    to them do not reach the dataset. Prefer Raw to Epochs: filters then run over the whole recording, as
    they do in live decoding, and not over each trial alone. As in `mne.Epochs`, a Raw's projectors are
    applied, and trials that touch an annotation starting with "bad" are dropped.

    Parameters
    ----------
    data : dict, list, mne.Epochs or mne.io.Raw
        A dict with an entry for each subject. An entry is an Epochs or a Raw, a list of them (the runs, in
        time order), or a dict of either by session. For a single subject, the entry alone will do, unless
        it is a dict. Raw and Epochs cannot be mixed.
    events : dict, optional
        For each class, the annotation or trigger code that marks its trials, or a list of several. A Raw
        needs this. For Epochs, each entry of `event_id` is a class by default, and `events` can pick or
        merge entries. As in MNE, "left" matches "left/fast", unless some events are called just "left".
    window : (float, float), optional
        The start and end of a trial in seconds from its event, the end not included. By default it is
        0 to 3 s for a Raw, and the whole length of Epochs.
    unit : {"V", "mV", "uV", "nV", "arbitrary"}
        The unit of the signal. An amplitude that is implausible for EEG in this unit is refused, unless the
        unit is "arbitrary".
    label_column : str, optional
        For Epochs: the column of `epochs.metadata` that holds the classes. `events` then picks or merges its
        values. Epochs without a value are left out.

    Returns
    -------
    Dataset
        Pass it to `run` as `dataset`. Its options can be set there, as in
        overrides=["dataset.channels=[C3,C4]"].

    Examples
    --------
    >>> bcibench.from_mne({"ann": epochs_a, "bo": epochs_b})
    >>> bcibench.from_mne(epochs, label_column="hand")
    >>> bcibench.from_mne({"ann": [raw_1, raw_2]}, events={"left": "T1", "right": "T2"}, window=(0, 3))
    """
    mne_objects = _index_by_recording(data)
    are_epochs = _check_all_raw_or_all_epochs(mne_objects)
    objects = list(mne_objects.values())

    classes = None if events is None else from_memory.check_event_map(events)
    if are_epochs:
        if label_column is None:
            classes = choose_epoch_classes(objects, classes)
        else:
            epochs_by_origin = {
                recording_id.describe(): epochs for recording_id, epochs in mne_objects.items()
            }
            classes = choose_metadata_classes(epochs_by_origin, str(label_column), classes)
        window = choose_epoch_window(objects, window)
    elif label_column is not None:
        raise InputError("label_column is a column of the metadata of Epochs. For a Raw, give only events=.")
    elif classes is None:
        counts_by_event = from_memory.convert_mne_object(objects[0], origin="the Raw").event_counts()
        raise InputError(
            "A Raw needs events=, which maps each class to its event, as in {'left': 'T1', 'right': 'T2'}. "
            f"The first one holds: {listing(counts_by_event, limit=30)}."
        )

    # The dataset notes to which band MNE has filtered the data, if that is the same for all of it.
    bands = {from_memory.get_passband(mne_object) for mne_object in objects}
    return _store_as_dataset(
        _convert_mne_objects(mne_objects, unit, classes, label_column),
        events=classes,
        window=_DEFAULT_WINDOW if window is None else window,
        ready_cut=are_epochs,
        band=bands.pop() if len(bands) == 1 else None,
        baseline=objects[0].baseline if are_epochs else None,
    )


def _index_by_recording(data: Any) -> dict[RecordingId, Any]:
    """Flatten the nested `data` of `from_mne`. A subject or a session that it does not name is called "1"."""
    data_by_subject = data if isinstance(data, Mapping) else {"1": data}
    _check_names_differ(data_by_subject, "a subject")
    mne_objects = {}
    for subject, subject_data in data_by_subject.items():
        data_by_session = subject_data if isinstance(subject_data, Mapping) else {"1": subject_data}
        _check_names_differ(data_by_session, f"a session of subject {subject}")
        for session, session_data in data_by_session.items():
            runs = session_data if isinstance(session_data, list | tuple) else [session_data]
            for run_number, mne_object in enumerate(runs, 1):
                recording_id = RecordingId(
                    normalise_identifier(subject), normalise_identifier(session), str(run_number)
                )
                mne_objects[recording_id] = mne_object
    return mne_objects


def _check_names_differ(data_by_name: Mapping[Any, Any], what: str) -> None:
    """Refuse two keys that spell one subject or session differently, since one would replace the other."""
    if len({normalise_identifier(name) for name in data_by_name}) < len(data_by_name):
        raise InputError(
            f"data names {what} twice, since 7 and '07' are the same: {listing(data_by_name)}. Rename one."
        )


def _check_all_raw_or_all_epochs(mne_objects: Mapping[RecordingId, Any]) -> bool:
    """Return True if all objects are Epochs, and False if all are Raw. Raise in any other case."""
    if not mne_objects:
        raise InputError("data is empty. Give an Epochs or a Raw for each subject.")
    n_epochs_objects = 0
    for recording_id, mne_object in mne_objects.items():
        from_memory.check_mne_object(mne_object, recording_id.describe())
        if from_memory.is_epochs(mne_object):
            n_epochs_objects += 1
    if 0 < n_epochs_objects < len(mne_objects):
        raise InputError("data mixes Raw and Epochs, which would be filtered differently. Give one kind.")
    return n_epochs_objects > 0


def _convert_mne_objects(
    mne_objects: Mapping[RecordingId, Any], unit: str, classes: EventMap, label_column: str | None
) -> Iterator[Recording]:
    """Convert the objects one at a time, so that memory never holds a copy of them all."""
    class_by_key = invert_event_map(classes)
    for recording_id, mne_object in mne_objects.items():
        recording = from_memory.convert_mne_object(
            mne_object, recording_id.describe(), unit, in_time_order=True
        )
        if label_column is not None:
            recording = recording.warned(*list_unlabelled_warnings(recording, label_column))
        if recording.from_epochs:
            # Each column of the metadata gives every epoch an alias. Only those in use are worth storing.
            used_aliases = [
                alias for alias in recording.aliases if make_event_key(alias.name) in class_by_key
            ]
            recording = recording.changed(aliases=tuple(used_aliases), hints={})
        yield _check_and_identify(recording, recording_id, unit)


@restores_caller_state
def from_arrays(
    x: ArrayLike,
    y: ArrayLike,
    sfreq: float,
    channels: Sequence[str] | None = None,
    *,
    subjects: ArrayLike | None = None,
    sessions: ArrayLike | None = None,
    runs: ArrayLike | None = None,
    unit: str = "V",
    tmin: float = 0,
) -> Dataset:
    """Make a dataset from an array of trials that are already cut.

    The data is copied into bcibench's cache on disk. Without the continuous recording, filters see each
    trial alone, and the check for leakage cannot tell whether trials overlap in time. In the predictions,
    a trial's `onset` is its index in `x` times the length of a trial in seconds.

    Parameters
    ----------
    x : array of shape (trials, channels, samples)
        The trials, in time order within each subject.
    y : array of shape (trials,)
        The class of each trial, as a name or a number.
    sfreq : float
        The sampling rate in Hz.
    channels : list of str, optional
        The channels' names; by default ch1, ch2, ... A channel with a name such as "EOG" is not treated
        as EEG.
    subjects, sessions, runs : array of shape (trials,), optional
        The subject, the session and the run that each trial belongs to. A single value applies to all
        trials. By default all trials are from one run of one subject.
    unit : {"V", "mV", "uV", "nV", "arbitrary"}
        The unit of `x`. An amplitude that is implausible for EEG in this unit is refused, unless the unit
        is "arbitrary".
    tmin : float
        The time of each trial's first sample, in seconds from the cue.

    Returns
    -------
    Dataset
        Pass it to `run` as `dataset`.

    Examples
    --------
    >>> bcibench.from_arrays(x, y, sfreq=250, channels=["C3", "C4"], subjects=s, unit="uV")
    """
    trials = from_memory.check_trial_array(x, "x")
    names = from_memory.check_channel_names(channels, trials.shape)
    rate = from_memory.check_sampling_rate(sfreq)
    from_memory.check_labels(y)
    labels = np.array(_check_one_per_trial(y, "y", trials.shape))
    id_table = _build_id_table({"subjects": subjects, "sessions": sessions, "runs": runs}, trials.shape)
    classes = sort_identifiers(labels.tolist())  # each label once
    if len(classes) > max(MANY_CLASSES, len(labels) / 2):
        raise InputError(f"y has {len(classes)} different values in {len(labels)} trials. Give classes.")
    check_window((tmin, tmin), "tmin")  # raises unless tmin is a number
    trial_seconds = trials.shape[2] / rate

    def make_recordings() -> Iterator[Recording]:
        """Lay the trials of each subject, session and run end to end, as one Recording."""
        for ids, id_rows in id_table.groupby(list(id_table.columns), sort=False):
            recording_id = RecordingId(*ids)
            rows = id_rows.index.to_numpy()
            recording = from_memory.convert_trial_array(
                trials[rows], labels[rows].tolist(), rate, names, tmin, recording_id.describe(), unit
            )
            # `cut_at` is the second at which each trial began. The true times are unknown, and these made-up
            # ones let the user trace a prediction back to its row of x.
            start_times = rows * trial_seconds + tmin
            recording = recording.changed(cut_at=tuple(start_times.tolist()))
            yield _check_and_identify(recording, recording_id, unit)

    events = from_memory.check_event_map({name: name for name in classes})
    window = (tmin, tmin + trial_seconds)
    return _store_as_dataset(make_recordings(), events=events, window=window, ready_cut=True)


def _build_id_table(arguments: Mapping[str, Any], x_shape: tuple[int, ...]) -> pd.DataFrame:
    """Make a table with a row for each trial and a column of text for each argument. None gives "1"."""
    columns = {}
    for argument_name, values in arguments.items():
        texts = _check_one_per_trial(1 if values is None else values, argument_name, x_shape)
        columns[argument_name] = [normalise_identifier(text) for text in texts]
    return pd.DataFrame(columns)


def _check_one_per_trial(argument: Any, argument_name: str, x_shape: tuple[int, ...]) -> list[str]:
    """Convert an argument to one string for each trial. Except for `y`, a single value is repeated."""
    n_trials = x_shape[0]
    values = np.asarray(argument, object)
    if values.ndim == 0 and argument_name != "y":
        values = np.full(n_trials, values.item(), object)
    if values.shape not in ((n_trials,), (n_trials, 1)):
        raise InputError(
            f"{argument_name} must have one entry for each of the {n_trials} trials, and has shape "
            f"{values.shape}. The shape of x, {x_shape}, is read as (trials, channels, samples)."
        )
    missing_rows = np.flatnonzero(pd.isna(values))
    if len(missing_rows) > 0:
        raise InputError(
            f"{argument_name} is missing for trial {listing(missing_rows)}. Leave those trials out."
        )
    return [
        format_event_name(value.decode() if isinstance(value, bytes) else value) for value in values.ravel()
    ]


def _check_and_identify(recording: Recording, recording_id: RecordingId, unit: str) -> Recording:
    """Check that a recording's amplitude is plausible for EEG, and give it its subject, session and run."""
    from_memory.check_unit(recording, unit)
    return recording.changed(subject=recording_id.subject, session=recording_id.session, run=recording_id.run)


def _store_as_dataset(recordings: Iterator[Recording], **options: Any) -> Snapshot:
    """Copy the recordings into the cache, and return the dataset that reads them.

    `options` are fields of `Snapshot`. Its `ready_cut` says that the data came as trials, not continuous.
    """
    # Try the options with a dummy folder first, so that a mistake is reported before anything is copied.
    Snapshot.checked({**options, "root": "."}, key="").class_names()
    folder = copy_into_cache(recordings)
    return Snapshot.checked({**options, "root": folder}, key="")
