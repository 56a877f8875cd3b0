"""The dataset of `dataset=[a,b]`: several datasets, joined into one.

The datasets that are joined are called its members here. Their trials must fit into one array, so they are
cut with the same window, resampled to one rate, and reduced to the channels and classes that all members
share. A subject's name gets the member's as a prefix: subject 1 of member `a` becomes "a:1".

Unlike other datasets, this one is not read and cut file by file. `load_trials` in `data/loading.py` hands
over to `Combined.load_combined_trials`, which loads each member as a dataset of its own and joins the
results. A member's first recording is taken to show the channels and the rate of all its recordings.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, field_serializer, field_validator, model_validator

from bcibench.data import cached_trials
from bcibench.data.channels import make_channel_key
from bcibench.data.cleaning import list_unknown_subject_warnings, mark_bad_channels, select_steps_of_member
from bcibench.data.datasets.base import Dataset, RecordingSource
from bcibench.data.datasets.channel_picking import pick_channels
from bcibench.data.datasets.option_types import Names, wrap_in_list
from bcibench.data.events import EventMap
from bcibench.data.identifiers import sort_identifiers
from bcibench.data.loading import load_trials
from bcibench.data.recording import Recording
from bcibench.data.shared_recordings import find_shared_recordings
from bcibench.data.trials import Trials
from bcibench.errors import InputError, LeakageError, listing
from bcibench.preprocessing.interpolation import Interpolate
from bcibench.preprocessing.pipeline import split_steps
from bcibench.preprocessing.resampling import Resample
from bcibench.preprocessing.steps import Step
from bcibench.utils import cache
from bcibench.utils.digests import digest_bcibench_source, digest_json
from bcibench.utils.files import atomic_folder

# If one member's typical amplitude is more than this many times another's, a unit is probably wrong.
_SUSPICIOUS_AMPLITUDE_RATIO = 10
# The search for a recording that is in two members looks at no more than this many channels, to save time.
_MAX_COMPARED_CHANNELS = 4
# Trials are copied into the joined array this many at a time, to save memory.
_TRIALS_PER_BLOCK = 256


class Combined(Dataset):
    """Several datasets joined into one by `dataset=[a,b]`, with the channels and classes that they share.

    They are resampled to the lowest of their rates, unless `resample` sets one. Subject 1 of the dataset `a`
    is called a:1.
    """

    sets: dict[str, Dataset] = Field(min_length=2)
    """The datasets by name. Choose them with dataset=[a,b], or with dataset={NAME:a,NAME:b}."""
    events: dict[str, Names] | None = None
    """For each class, the names that the datasets have for it, as in {left:[left,left_hand]}; null keeps
    the classes that have the same name in all."""

    @field_validator("sets", mode="before")
    @classmethod
    def _restore_members(cls, members: Any) -> Any:
        """Turn members that were stored by `_describe_members` back into Dataset objects."""
        if not isinstance(members, Mapping):
            return members
        return {
            name: Dataset.restore(member) if isinstance(member, dict) else member
            for name, member in members.items()
        }

    @field_serializer("sets")
    def _describe_members(self, members: dict[str, Dataset]) -> dict[str, Any]:
        """Store each member with the name of its class, which pydantic would leave out."""
        return {name: member.describe() for name, member in members.items()}

    @model_validator(mode="after")
    def _check_shared_options(self) -> Self:
        """Refuse options that belong to a single member, and take the members' window if none is set."""
        for option in ("subjects", "exclude", "sessions"):
            if getattr(self, option) != Dataset.model_fields[option].default:
                first_name = next(iter(self.sets))
                raise ValueError(f"Give {option} for each dataset, as in dataset.{first_name}.{option}.")
        if "window" not in self.model_fields_set:
            windows = {name: member.window for name, member in self.sets.items()}
            if len(set(windows.values())) > 1:
                raise ValueError(f"The datasets' windows differ: {windows}. Give one as dataset.window.")
            # Settings are frozen, so a plain assignment would be refused.
            object.__setattr__(self, "window", next(iter(windows.values())))
        return self

    def unused_options(self) -> dict[str, str]:
        """Name the members' options that have no effect, including those that this dataset overrules."""
        unused = {}
        for name, member in self.sets.items():
            for option, reason in member.unused_options().items():
                unused[f"{name}.{option}"] = reason
            for option in ("window", "resample", "slices"):
                if getattr(member, option) != getattr(self, option):
                    unused[f"{name}.{option}"] = f"dataset.{option} holds for all the datasets"
        return unused

    @property
    def synthetic(self) -> bool:  # type: ignore[override]
        """Whether any member is simulated."""
        return any(member.synthetic for member in self.sets.values())

    @property
    def title(self) -> str:
        return " + ".join(self.sets)

    def event_map(self) -> EventMap:
        """Map each class to the members' names for it. These are names of classes, not event codes."""
        if self.events is not None:
            return self.events
        classes_of_member = {name: member.class_names() for name, member in self.sets.items()}
        first_classes, *other_classes = classes_of_member.values()
        shared_classes = [name for name in first_classes if all(name in classes for classes in other_classes)]
        if len(shared_classes) < 2:
            raise InputError(
                f"The datasets share no two classes by name: {classes_of_member}. "
                "Say which are the same, as in "
                "'dataset.events={left:[left,left_hand],right:[right,right_hand]}'."
            )
        return {name: name for name in shared_classes}

    def sources(self) -> list[RecordingSource]:
        """List all members' sources (files that are read together), with subjects named as in "a:1"."""
        sources = []
        for name, member in self.sets.items():
            for source in member.sources():
                subject = f"{name}:{source.subject}"
                sources.append(RecordingSource(subject, source.session, source.run, source.paths))
        return sources

    def read(self, source: RecordingSource) -> Iterable[Recording]:
        """Have the source's member read it. The recordings keep that member's channels, rate and events."""
        name, _, subject = source.subject.partition(":")
        recordings = self.sets[name].read(RecordingSource(subject, source.session, source.run, source.paths))
        return (recording.changed(subject=f"{name}:{recording.subject}") for recording in recordings)

    def load_combined_trials(self, steps: Sequence[Step]) -> Trials:
        """Load every member's trials with the preprocessing `steps`, and join them into one Trials.

        The table of the result has an extra column, `dataset`, with the name of each trial's member.
        """
        first_recordings = self._read_first_recordings(steps)
        channels = self._find_shared_channels(first_recordings)
        classes = self.class_names()
        sfreq = self.resample or min(recording.sfreq for recording in first_recordings.values())
        resampling = Resample(sfreq=sfreq)  # as `Decoder.resampling` will treat a new recording

        members = self._align_members(channels)
        member_trials = {
            name: load_trials(member, [resampling, *select_steps_of_member(steps, name)])
            for name, member in members.items()
        }
        member_tables = {name: self._relabel_trials(name, trials) for name, trials in member_trials.items()}
        table = pd.concat(member_tables.values(), ignore_index=True)
        trial_shapes = {trials.data.shape[1:] for trials in member_trials.values()}
        if len(trial_shapes) > 1:  # all else is aligned, but a step may have asked for EOG channels too
            raise InputError(
                "The datasets differ in their EOG channels. Leave out the preprocessing step that needs them."
            )
        first_trials = next(iter(member_trials.values()))

        # A fingerprint is a hash of trials. The joined array is cached under it, and written only if missing.
        member_fingerprints = [trials.fingerprint for trials in member_trials.values()]
        fingerprint = digest_json(member_fingerprints, table.to_dict("list"))
        with cache.lock_entry("trials", digest_json(fingerprint, digest_bcibench_source())) as folder:
            if cached_trials.read_meta(folder) is None:
                # The array is cached only after this check has passed, so it need not be repeated.
                _refuse_duplicate_recordings(members, channels, resampling, steps)
                with atomic_folder(folder) as draft:
                    shape = (len(table), *first_trials.data.shape[1:])
                    cached_trials.write_array(draft, shape, _iterate_blocks(member_trials, member_tables))
                    cached_trials.write_meta(draft, {})
            data = cached_trials.map_array(folder)

        return Trials(
            data=data,
            table=table,
            classes=classes,
            layout=first_trials.layout,  # the channels, rate and length of the trials in `data`
            source=first_trials.source.changed(sfreq=sfreq),  # the channels and rate before `steps`
            fingerprint=fingerprint,
            dropped=_count_dropped_trials(member_trials, n_kept=len(table)),
            warnings=(*_collect_warnings(member_trials), *list_unknown_subject_warnings(steps, table)),
            amplitude=float(np.median([trials.amplitude for trials in member_trials.values()])),
            baseline=first_trials.baseline,
        )

    def _read_first_recordings(self, steps: Sequence[Step]) -> dict[str, Recording]:
        """Read each member's first recording, with the channels that the member's own options choose."""
        first_recordings = {}
        for name, member in self.sets.items():
            recordings = member.read(member.sources()[0])
            signal_steps, _ = split_steps(select_steps_of_member(steps, name))
            first_recordings[name] = pick_channels(
                member, mark_bad_channels(next(iter(recordings)), signal_steps)
            )
        return first_recordings

    def _find_shared_channels(self, first_recordings: Mapping[str, Recording]) -> tuple[str, ...]:
        """Find the channels that all members have, and apply this dataset's own channel options to them.

        Names are compared regardless of spelling, and the result is spelt as in the first member.
        """
        first_recording, *other_recordings = first_recordings.values()
        shared_keys = {make_channel_key(name) for name in first_recording.channels}
        for recording in other_recordings:
            shared_keys &= {make_channel_key(name) for name in recording.channels}
        if not shared_keys:
            channel_lists = "; ".join(
                f"{name} has {listing(recording.channels, 6)}" for name, recording in first_recordings.items()
            )
            raise InputError(
                f"The datasets share no channel: {channel_lists}. Name them with dataset.NAME.channel_names."
            )
        shared_channels = [name for name in first_recording.channels if make_channel_key(name) in shared_keys]
        shared_signal = first_recording.pick(shared_channels).changed(origin="what the datasets share")
        return pick_channels(self, shared_signal).channels

    def _align_members(self, channels: tuple[str, ...]) -> dict[str, Dataset]:
        """Return copies of the members with just these channels, and this dataset's window and `resample`."""
        return {
            name: member.changed(
                channels=channels,
                window=self.window,
                resample=self.resample,
                region=None,
                exclude_channels=(),
            )
            for name, member in self.sets.items()
        }

    def _relabel_trials(self, member_name: str, trials: Trials) -> pd.DataFrame:
        """Return one member's table of trials, with the labels and subjects of the combined dataset.

        Trials of a class that is not shared are left out. The other rows keep their index, which is their
        position in `trials.data`.
        """
        member_classes_of_class = self.event_map()
        label_of_member_class = {}
        for class_name, label in self.final_labels().items():
            for member_class in wrap_in_list(member_classes_of_class[class_name]):
                label_of_member_class[member_class] = label

        labels = trials.table["label"].map(label_of_member_class)  # NaN where the class is not shared
        table = trials.table.assign(label=labels, dataset=member_name).dropna(subset="label")
        if table.empty:
            raise InputError(
                f"dataset.events: none of its names is a class of {member_name}, which has "
                f"{listing(trials.classes)}. Add those names to dataset.events."
            )
        return table.assign(subject=f"{member_name}:" + table["subject"])


def _iterate_blocks(
    member_trials: Mapping[str, Trials], member_tables: Mapping[str, pd.DataFrame]
) -> Iterator[np.ndarray]:
    """Yield the trials that the tables list, in order, as blocks of shape (trials, channels, samples)."""
    for name, table in member_tables.items():
        for start in range(0, len(table), _TRIALS_PER_BLOCK):
            rows = table.index[start : start + _TRIALS_PER_BLOCK]
            yield member_trials[name].data[rows]


def _refuse_duplicate_recordings(
    members: Mapping[str, Dataset], channels: tuple[str, ...], resampling: Resample, steps: Sequence[Step]
) -> None:
    """Raise LeakageError if two members hold the same recording, as two copies of a public dataset do.

    One person would then have two names, and could be both trained and tested on. The members are compared
    on a few of the shared `channels`, with no preprocessing except the `resampling` to their common rate.
    But an interpolation among the `steps` is kept, since a dead electrode would otherwise leave no trials to
    compare, and it needs all the channels.
    """
    interpolations = [step for step in steps if isinstance(step, Interpolate)]
    stride = 1 if interpolations else math.ceil(len(channels) / _MAX_COMPARED_CHANNELS)
    member_trials = {}
    for name, member in members.items():
        member_steps = [resampling, *select_steps_of_member(interpolations, name)]
        member_trials[name] = load_trials(member.changed(channels=channels[::stride]), member_steps)
    for first_name, second_name in combinations(member_trials, 2):
        # Each duplicate is the (subject, run) in the first member, and the (subject, run) in the second.
        duplicates = find_shared_recordings(member_trials[first_name], member_trials[second_name])
        if not duplicates:
            continue
        (first_subject, first_run), (second_subject, second_run) = duplicates[0]
        subjects_to_exclude = sort_identifiers(subject for _, (subject, _run) in duplicates)
        raise LeakageError(
            f"Leakage: {first_name} and {second_name} hold {len(duplicates)} of the same recordings, such as "
            f"subject {first_subject}, run {first_run} and subject {second_subject}, run {second_run}. "
            "Nothing was trained. Leave those people out of one: "
            f"'dataset.{second_name}.exclude=[{','.join(subjects_to_exclude)}]'."
        )


def _count_dropped_trials(member_trials: Mapping[str, Trials], n_kept: int) -> dict[str, int]:
    """Count the trials that were left out, by reason: the members' own, and those of unshared classes."""
    dropped: Counter[str] = Counter()
    for trials in member_trials.values():
        dropped += Counter(trials.dropped)
    n_loaded = sum(len(trials) for trials in member_trials.values())
    dropped["of a class that is not shared"] = n_loaded - n_kept
    return {reason: count for reason, count in dropped.items() if count > 0}


def _collect_warnings(member_trials: Mapping[str, Trials]) -> tuple[str, ...]:
    """Gather the members' warnings, and add one if their amplitudes differ greatly."""
    warnings: list[str] = []
    for trials in member_trials.values():
        warnings.extend(trials.warnings)
    # In volts. An amplitude of 0 means that it is not known.
    amplitudes = {name: trials.amplitude for name, trials in member_trials.items() if trials.amplitude}
    if amplitudes and max(amplitudes.values()) > _SUSPICIOUS_AMPLITUDE_RATIO * min(amplitudes.values()):
        amplitude_list = listing(f"{name} {volts * 1e6:.3g} µV" for name, volts in amplitudes.items())
        warnings.append(
            f"The datasets differ in amplitude ({amplitude_list}). "
            "Check their units, or add preprocessing=align."
        )
    return tuple(warnings)
