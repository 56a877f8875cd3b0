"""From a dataset to Trials, through the cache: one entry per source, and one for their union."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from bcibench.data import cached_trials
from bcibench.data.assembly import assemble
from bcibench.data.channel_types import agreed_kinds, in_agreement
from bcibench.data.channels import channel_key, find_channels, in_region, strip_common_reference
from bcibench.data.cutting import COLUMNS, cut_trials
from bcibench.data.datasets.base import Dataset, RecordingSource
from bcibench.data.quality import channel_warnings, eeg_amplitude
from bcibench.data.recording import Recording
from bcibench.data.trials import Trials
from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.pipeline import split_steps
from bcibench.preprocessing.resampling import Resample
from bcibench.preprocessing.steps import SignalStep, Step
from bcibench.utils import cache
from bcibench.utils.digests import (
    file_digest,
    installed_versions,
    json_digest,
    options_digest,
    package_digest,
    plugin_digest,
)
from bcibench.utils.files import atomic_folder

_NO_EFFECT_ON_A_SOURCE = {"subjects", "exclude", "sessions", "slices", "root"}


def signal_steps(dataset: Dataset, steps: Sequence[Step]) -> tuple[SignalStep, ...]:
    """All that happens to the continuous signal: `dataset.resample`, then the steps' own."""
    first = [Resample(sfreq=dataset.resample)] if dataset.resample else []
    return (*first, *split_steps(steps)[0])


def load_trials(dataset: Dataset, steps: Sequence[Step] = ()) -> Trials:
    """Cut the dataset into trials after the signal steps among `steps`."""
    if of_several := getattr(dataset, "joined_trials", None):
        return of_several(steps)
    classes = dataset.class_names()
    signal = signal_steps(dataset, steps)
    with_eog = any(step.needs_eog for step in split_steps(steps)[1])
    sources = dataset.sources()
    options = dataset.describe()
    common = json_digest(
        cached_trials.FORMAT_VERSION,
        package_digest(),
        installed_versions("numpy scipy pandas mne mne-bids moabb pyxdf pymatreader"),
        [
            options_digest(dict(part))
            for part in (dataset, *signal)
            if not type(part).__module__.startswith("bcibench.")
        ],
        plugin_digest(type(dataset), *map(type, signal)),
        {name: value for name, value in options.items() if name not in _NO_EFFECT_ON_A_SOURCE},
        [step.describe() for step in signal],
        with_eog,
    )
    contents = {path: _content(path) for path in dict.fromkeys(p for source in sources for p in source.paths)}
    keys = [
        json_digest(common, vars(source), [contents[path] for path in source.paths]) for source in sources
    ]

    def entries(agreed: dict[str, bool]) -> list[tuple[Path, dict[str, Any]]]:
        with tqdm(
            list(zip(sources, keys, strict=True)), "Reading", disable=None, leave=False, delay=1
        ) as bar:
            return [_entry(dataset, source, key, signal, with_eog, agreed) for source, key in bar]

    with cache.entry("trials", json_digest(keys, dataset.sessions)) as folder:
        meta = cached_trials.read_meta(folder)
        if meta is None:
            cache.prune()
            parts = entries({})
            if agreed := agreed_kinds([about for _, entry in parts for about in entry["recordings"]]):
                parts = entries(agreed)
            with atomic_folder(folder) as draft:
                meta = cached_trials.seal(draft, assemble(dataset, parts, draft))
        data = cached_trials.map_array(folder)
    table = pd.DataFrame(meta["table"], columns=COLUMNS)
    return Trials(
        data,
        table,
        classes,
        Layout.from_json(meta["layout"]),
        Layout.from_json(meta["source"]),
        json_digest(meta["array"], meta["table"], meta["layout"]),
        meta["dropped"],
        (*meta["warnings"], *dataset.notes(table)),
        meta["amplitude"],
    )


def _content(path: Path) -> str:
    try:
        return "" if path.is_dir() else file_digest(path)  # a folder's files are listed after it
    except OSError as error:
        raise InputError(
            f"{error.filename} cannot be read ({error.strerror}). Check the file and its permissions."
        ) from None


def _entry(
    dataset: Dataset,
    source: RecordingSource,
    key: str,
    steps: Sequence[SignalStep],
    with_eog: bool,
    agreed: dict[str, bool],
) -> tuple[Path, dict[str, Any]]:
    with cache.entry("recordings", json_digest(key, agreed)) as folder:
        meta = cached_trials.read_meta(folder)
        if meta is None:
            cuts = [
                _cut(dataset, in_agreement(found, agreed), steps, with_eog) for found in dataset.read(source)
            ]
            blocks = [data for data, _ in cuts]
            with atomic_folder(folder) as draft:
                cached_trials.write_array(draft, (sum(block.size for block in blocks),), blocks)
                meta = cached_trials.seal(draft, {"recordings": [about for _, about in cuts]})
    return folder, meta


def _cut(
    dataset: Dataset, recording: Recording, steps: Sequence[SignalStep], with_eog: bool
) -> tuple[np.ndarray, dict[str, Any]]:
    labels = dataset.final_labels()
    cues = [c._replace(name=labels[c.name]) for c in dataset.cues(recording) if c.name in labels]
    picked = pick_channels(dataset, recording, with_eog)
    picked = picked.warned(*channel_warnings(picked))
    digest = recording.digest()
    cut = cut_trials(picked, cues, dataset.window, steps, digest)
    return cut.data, {
        "origin": recording.origin,
        "subject": recording.subject,
        "session": recording.session,
        "digest": digest,
        "seconds": recording.n_samples / recording.sfreq,
        "events": list(recording.event_counts())[:100],
        "hints": recording.hints,
        "doubted": [name for name in recording.doubted if name not in picked.channels],
        "flat": [
            name for name, values in zip(picked.channels, picked.signal, strict=True) if not np.ptp(values)
        ],
        "rows": cut.rows,
        "layout": asdict(cut.layout),
        "source": asdict(picked.layout),
        "dropped": cut.dropped,
        "warnings": picked.warnings,
        "amplitude": eeg_amplitude(picked),
    }


def pick_channels(dataset: Dataset, recording: Recording, with_eog: bool = False) -> Recording:
    """Apply `channels`, `region` and `exclude_channels`. Only EEG is kept unless it is asked for."""
    names = list(dataset.channels or recording.named("eeg"))
    rows = find_channels(names, recording.channels, f"dataset.channels: {recording.origin}")
    if dataset.region:
        wanted = in_region([recording.channels[row] for row in rows], dataset.region)
        if not wanted:
            raise InputError(
                f"dataset.region={dataset.region}: {recording.origin} has no 10-05 electrode there. "
                "Name its channels with channel_names, or set dataset.region=null."
            )
        rows = [row for row in rows if recording.channels[row] in wanted]
    rows += [row for row in recording.layout.rows("eog") if with_eog and row not in rows]
    unwanted = {channel_key(name) for name in dataset.exclude_channels}
    if not unwanted & set(map(channel_key, recording.channels)):
        unwanted = set(map(channel_key, strip_common_reference(dataset.exclude_channels, fewest=1)))
    names = [recording.channels[row] for row in rows]
    picked = recording.pick([name for name in names if channel_key(name) not in unwanted])
    if not picked.channels:
        raise InputError(
            f"{recording.origin} has no EEG channel left; it holds {', '.join(recording.channels)}. "
            "Name the EEG with dataset.channel_types or dataset.channels."
        )
    for name, values in zip(picked.channels, picked.signal, strict=True):
        if not np.isfinite(values).any():
            raise InputError(
                f"{recording.origin}: channel {name} holds only missing values (NaN). "
                f"Leave it out with dataset.exclude_channels=[{name}]."
            )
    absent = unwanted - {channel_key(name) for name in recording.channels}
    return picked.warned(*(f"exclude_channels: it has no '{name}'." for name in sorted(absent)))
