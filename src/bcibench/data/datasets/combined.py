"""Several data sets as one, over the channels and classes that they share, at one rate."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, field_serializer, field_validator, model_validator

from bcibench.data import cached_trials
from bcibench.data.channels import channel_key
from bcibench.data.copies import shared_recordings
from bcibench.data.datasets.base import Dataset, Names, RecordingSource
from bcibench.data.events import EventMap
from bcibench.data.loading import load_trials, pick_channels
from bcibench.data.recording import Recording, in_order
from bcibench.data.trials import Trials
from bcibench.errors import InputError, LeakageError, listing
from bcibench.preprocessing.resampling import Resample
from bcibench.preprocessing.steps import Step
from bcibench.utils import cache
from bcibench.utils.digests import json_digest, package_digest
from bcibench.utils.files import atomic_folder

_SCALES_APART = 10
_COMPARED_CHANNELS = 4


class Combined(Dataset):
    """Several data sets, over their common channels, at their lowest rate. Subject 1 of `a` is a:1."""

    sets: dict[str, Dataset] = Field(min_length=2)
    """The data sets by name, from dataset=[a,b] or dataset={NAME:a,NAME:b}."""
    events: dict[str, Names] | None = None
    """For each class, the sets' names for it, as in {left:[left,left_hand]}; null for those that all use."""

    @field_validator("sets", mode="before")
    @classmethod
    def _restored(cls, sets: Any) -> Any:
        if not isinstance(sets, Mapping):
            return sets
        return {
            name: Dataset.restore(each) if isinstance(each, dict) else each for name, each in sets.items()
        }

    @field_serializer("sets")
    def _described(self, sets: dict[str, Dataset]) -> dict[str, Any]:
        return {name: each.describe() for name, each in sets.items()}

    @model_validator(mode="after")
    def _whole(self) -> Self:
        for key in ("subjects", "exclude", "sessions"):
            if getattr(self, key) != Dataset.model_fields[key].default:
                raise ValueError(
                    f"Give {key} for each data set, as in dataset.{next(iter(self.sets))}.{key}."
                )
        if "window" not in self.model_fields_set:
            windows = {name: each.window for name, each in self.sets.items()}
            if len(set(windows.values())) > 1:
                raise ValueError(f"The data sets' windows differ: {windows}. Give one as dataset.window.")
            object.__setattr__(self, "window", next(iter(windows.values())))
        return self

    def unused_options(self) -> dict[str, str]:
        unused: dict[str, str] = {}
        for name, each in self.sets.items():
            unused |= {f"{name}.{key}": why for key, why in each.unused_options().items()}
            for key in ("window", "resample", "slices"):
                if getattr(each, key) != getattr(self, key):
                    unused[f"{name}.{key}"] = f"dataset.{key} holds for all the data sets"
        return unused

    @property
    def synthetic(self) -> bool:  # type: ignore[override]
        return any(each.synthetic for each in self.sets.values())

    @property
    def title(self) -> str:
        return " + ".join(self.sets)

    def event_map(self) -> EventMap:
        if self.events is not None:
            return self.events
        classes = {name: each.class_names() for name, each in self.sets.items()}
        shared = [c for c in next(iter(classes.values())) if all(c in own for own in classes.values())]
        if len(shared) < 2:
            raise InputError(
                f"The data sets share no two classes by name: {classes}. Say which are the same, as in "
                "'dataset.events={left:[left,left_hand],right:[right,right_hand]}'."
            )
        return {name: name for name in shared}

    def sources(self) -> list[RecordingSource]:
        return [
            RecordingSource(f"{name}:{source.subject}", source.session, source.run, source.paths)
            for name, each in self.sets.items()
            for source in each.sources()
        ]

    def read(self, source: RecordingSource) -> Iterable[Recording]:
        name, _, subject = source.subject.partition(":")
        own = self.sets[name].read(RecordingSource(subject, source.session, source.run, source.paths))
        return (recording.changed(subject=f"{name}:{recording.subject}") for recording in own)

    def _common(self) -> tuple[tuple[str, ...], dict[str, float]]:
        """The channels, and each set's rate, by their first recordings."""
        firsts = {
            name: pick_channels(each, next(iter(each.read(each.sources()[0]))))
            for name, each in self.sets.items()
        }
        first, *others = firsts.values()
        keys = set(map(channel_key, first.channels)).intersection(
            *(map(channel_key, o.channels) for o in others)
        )
        if not keys:
            held = "; ".join(f"{name} has {listing(each.channels, 6)}" for name, each in firsts.items())
            raise InputError(
                f"The data sets share no channel: {held}. Name them with dataset.NAME.channel_names."
            )
        shared = first.pick([name for name in first.channels if channel_key(name) in keys])
        shared = pick_channels(self, shared.changed(origin="what the data sets share"))
        return shared.channels, {name: each.sfreq for name, each in firsts.items()}

    def joined_trials(self, steps: Sequence[Step]) -> Trials:
        """What `load_trials` gives for it."""
        (channels, rates), classes = self._common(), self.class_names()
        rate = self.resample or min(rates.values())
        same = {"window": self.window, "resample": self.resample, "region": None, "exclude_channels": ()}
        sets = {name: each.changed(channels=channels, **same) for name, each in self.sets.items()}
        to_rate = Resample(sfreq=rate, phase="zero")  # a causal one would delay some sets and not others
        parts = {name: load_trials(each, [to_rate, *steps]) for name, each in sets.items()}
        tables = {name: self._relabelled(name, trials) for name, trials in parts.items()}
        first, table = next(iter(parts.values())), pd.concat(tables.values(), ignore_index=True)
        if len({trials.data.shape[1:] for trials in parts.values()}) > 1:
            raise InputError(
                "The data sets differ in their EOG channels. Leave out the step that needs those."
            )
        fingerprint = json_digest([trials.fingerprint for trials in parts.values()], table.to_dict("list"))
        with cache.entry("trials", json_digest(fingerprint, package_digest())) as folder:
            if cached_trials.read_meta(folder) is None:
                few = channels[:: -(-len(channels) // _COMPARED_CHANNELS)]
                _refuse_copies(
                    {name: load_trials(each.changed(channels=few), [to_rate]) for name, each in sets.items()}
                )
                with atomic_folder(folder) as draft:
                    cached_trials.write_array(
                        draft, (len(table), *first.data.shape[1:]), _blocks(parts, tables)
                    )
                    cached_trials.seal(draft, {})
            data = cached_trials.map_array(folder)
        dropped = sum((Counter(trials.dropped) for trials in parts.values()), Counter())
        dropped["of a class that is not shared"] = sum(map(len, parts.values())) - len(table)
        return Trials(
            data,
            table,
            classes,
            first.layout,
            first.source.changed(sfreq=rate),
            fingerprint,
            dict(+dropped),
            _warnings(parts),
            float(np.median([trials.amplitude for trials in parts.values()])),
        )

    def _relabelled(self, name: str, trials: Trials) -> pd.DataFrame:
        """The rows of the shared classes, indexed as they were."""
        events = {c: [own] if isinstance(own, str) else own for c, own in self.event_map().items()}
        labels = {own: final for c, final in self.final_labels().items() for own in events[c]}
        table = trials.table.assign(label=trials.table["label"].map(labels), dataset=name).dropna(
            subset="label"
        )
        if table.empty:
            raise InputError(
                f"dataset.events: none of its names is a class of {name}, which has "
                f"{listing(trials.classes)}. Add them."
            )
        return table.assign(subject=f"{name}:" + table["subject"])


def _blocks(parts: Mapping[str, Trials], tables: Mapping[str, pd.DataFrame]) -> Iterator[np.ndarray]:
    for name, table in tables.items():
        for start in range(0, len(table), 256):
            yield parts[name].data[table.index[start : start + 256]]


def _refuse_copies(parts: Mapping[str, Trials]) -> None:
    for one, two in combinations(parts, 2):
        if pairs := shared_recordings(parts[one], parts[two]):
            (a, b), subjects = pairs[0], ",".join(in_order(b[0] for _, b in pairs))
            raise LeakageError(
                f"Leakage: {one} and {two} hold {len(pairs)} of the same recordings, such as subject {a[0]}, "
                "run "
                f"{a[1]} and subject {b[0]}, run {b[1]}. Nothing was trained. Leave those people out of one: "
                f"'dataset.{two}.exclude=[{subjects}]'."
            )


def _warnings(parts: Mapping[str, Trials]) -> tuple[str, ...]:
    found = [text for trials in parts.values() for text in trials.warnings]
    sizes = {name: trials.amplitude for name, trials in parts.items() if trials.amplitude}
    if sizes and max(sizes.values()) > _SCALES_APART * min(sizes.values()):
        each = listing(f"{name} {size * 1e6:.3g} µV" for name, size in sizes.items())
        found.append(
            f"The data sets differ in amplitude ({each}). Check their units, or add preprocessing=align."
        )
    return tuple(found)
