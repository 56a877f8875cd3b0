"""Loading a dataset's trials, from the cache where possible and otherwise from its files.

A dataset lists its sources. A source (`RecordingSource`) is usually a file, with any that belong to it, such
as a file of events. It holds one recording or several. Each recording is read, reduced to the wanted
channels, run through the signal steps (the preprocessing of the continuous signal, such as filters) and cut
into trials. assembly.py then joins the trials of all sources.

The cache has an "entry", a folder with an array and its description (cached_trials.py), for each source and
for the joined trials. So after a subject is added, usually only that subject's files are cut. An entry's key
is a hash, or "digest", of the sources' files (their paths and content), the options and the code. A change to
any of them gives another key, so that the old entry is not used.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from bcibench.data import cached_trials, cleaning
from bcibench.data.assembly import assemble_trials
from bcibench.data.cached_trials import RecordingSummary
from bcibench.data.channel_types import apply_reconciled_types, reconcile_channel_types
from bcibench.data.copies.sketch import cut_for_sketch, sketch_cut_trials
from bcibench.data.copies.within import find_repeated_trials
from bcibench.data.cutting import TRIAL_TABLE_COLUMNS, cut_trials
from bcibench.data.datasets.base import Dataset, RecordingSource
from bcibench.data.datasets.channel_picking import pick_channels, pick_channels_as_read
from bcibench.data.events import list_tag_warnings
from bcibench.data.quality import estimate_eeg_amplitude
from bcibench.data.readers.options import ReadOptions, name_as_dataset_options
from bcibench.data.recording import Recording
from bcibench.data.trials import Trials
from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.pipeline import split_steps
from bcibench.preprocessing.resampling import Resample
from bcibench.preprocessing.steps import SignalStep, Step
from bcibench.utils import cache
from bcibench.utils.digests import (
    digest_bcibench_source,
    digest_file,
    digest_json,
    digest_option_contents,
    digest_user_classes,
    get_installed_versions,
    make_reuse_token,
)
from bcibench.utils.files import atomic_folder

# These options of a dataset do not change the trials that are cut from any one source. `subjects`, `exclude`
# and `root` decide which sources there are. `sessions` is applied when the trials are joined, so it is in the
# key of the joined trials. `slices` cuts each trial into pieces later, after the split into folds.
_OPTIONS_LEFT_OUT_OF_KEYS = {"subjects", "exclude", "sessions", "slices", "root"}
# A recording's events are remembered only for error messages, so a limited number of names will do.
_MAX_EVENT_NAMES = 100

# The folder of an entry of the cache, and the description ("meta") that is stored in it.
_CacheEntry = tuple[Path, dict[str, Any]]


def load_trials(dataset: Dataset, steps: Sequence[Step] = ()) -> Trials:
    """Return all trials of a dataset. They are cut and written to the cache, unless they are there already.

    `steps` is the experiment's whole preprocessing, of which only the signal steps are applied here. The
    others, the "trial steps" such as z-scoring, are fitted later, to each fold's training trials.
    """
    # A combination of several datasets (`Combined`) loads each of them, and joins them itself.
    load_combined = getattr(dataset, "load_combined_trials", None)
    if load_combined:
        return load_combined(steps)

    classes = dataset.class_names()
    continuous_steps = list_signal_steps(dataset, steps)
    _, trial_steps = split_steps(steps)
    # EOG channels are loaded beside the EEG if a step needs them, as `eog_regression` does.
    with_eog = any(step.needs_eog for step in trial_steps)
    sources = dataset.sources()
    source_keys = _make_source_keys(dataset, sources, continuous_steps, with_eog)

    with cache.lock_entry("trials", digest_json(source_keys, dataset.sessions)) as folder:
        meta = cached_trials.read_meta(folder)
        if meta is None:
            cache.prune()  # makes room, by deleting long unused entries if the cache is over its size limit
            keyed_sources = list(zip(sources, source_keys, strict=True))
            source_entries = _cache_all_sources(dataset, keyed_sources, continuous_steps, with_eog)
            with atomic_folder(folder) as draft:  # a temporary folder, which becomes `folder` on success
                meta = cached_trials.write_meta(draft, assemble_trials(dataset, source_entries, draft))
        data = cached_trials.map_array(folder)  # a read-only memory map

    table = pd.DataFrame(meta["table"], columns=TRIAL_TABLE_COLUMNS)
    return Trials(
        data=data,
        table=table,
        classes=classes,
        layout=Layout.from_json(meta["layout"]),
        source=Layout.from_json(meta["source"]),  # here "source" is the signal before any preprocessing
        fingerprint=digest_json(meta["array"], meta["table"], meta["layout"]),  # "array" is a checksum
        dropped=meta["dropped"],
        warnings=(
            *meta["warnings"],
            *dataset.notes(table),
            *cleaning.list_unknown_subject_warnings(steps, table),
        ),
        amplitude=meta["amplitude"],
        baseline=meta["baseline"],
    )


def list_signal_steps(dataset: Dataset, steps: Sequence[Step]) -> tuple[SignalStep, ...]:
    """List all that is done to the continuous signal: `dataset.resample`, then the signal steps given."""
    resampling = [Resample(sfreq=dataset.resample)] if dataset.resample else []
    continuous_steps, _ = split_steps(steps)
    return (*resampling, *continuous_steps)


def _make_source_keys(
    dataset: Dataset, sources: Sequence[RecordingSource], steps: Sequence[SignalStep], with_eog: bool
) -> list[str]:
    """Make each source's key in the cache, from the settings, its subject, session, run and files."""
    settings_digest = _digest_settings_and_code(dataset, steps, with_eog)
    digest_by_path: dict[Path, str] = {}  # sources may share a file, which is then read only once
    keys = []
    for source in sources:
        for path in source.paths:
            if path not in digest_by_path:
                digest_by_path[path] = _digest_content(path)
        content_digests = [digest_by_path[path] for path in source.paths]
        keys.append(digest_json(settings_digest, vars(source), content_digests))
    return keys


def _digest_settings_and_code(dataset: Dataset, steps: Sequence[SignalStep], with_eog: bool) -> str:
    """Hash the options, the code and the libraries' versions on which the trials of every source depend."""
    options = {
        name: value for name, value in dataset.describe().items() if name not in _OPTIONS_LEFT_OUT_OF_KEYS
    }
    # A dataset or step of the user's own has code outside bcibench, and its options may be any objects.
    user_defined = [part for part in (dataset, *steps) if not type(part).__module__.startswith("bcibench.")]
    return digest_json(
        cached_trials.FORMAT_VERSION,
        digest_bcibench_source(),
        get_installed_versions("numpy scipy pandas mne mne-bids moabb pyxdf pymatreader"),
        [digest_option_contents(dict(part)) for part in user_defined],
        digest_user_classes(type(dataset), *map(type, steps)),
        make_reuse_token(has_user_code=bool(user_defined)),
        options,
        [step.describe() for step in steps],
        with_eog,
    )


def _digest_content(path: Path) -> str:
    """Hash a file's content. A folder needs no hash, since its source lists the files in it as well."""
    try:
        return "" if path.is_dir() else digest_file(path)
    except OSError as error:
        raise InputError(
            f"{error.filename} cannot be read ({error.strerror}). Check the file and its permissions."
        ) from None


def _cache_all_sources(
    dataset: Dataset,
    keyed_sources: Sequence[tuple[RecordingSource, str]],
    steps: Sequence[SignalStep],
    with_eog: bool,
) -> list[_CacheEntry]:
    """Make sure that every source's trials are in the cache, and return their entries.

    Which channels are EEG is first judged in each file alone. If the files disagree about a channel, one
    decision is made for all of them, and they are cut a second time with it.
    """

    def cache_sources(is_eeg_by_channel: dict[str, bool]) -> list[_CacheEntry]:
        # The bar appears only on a terminal (which is what `disable=None` means), and after a second.
        with tqdm(keyed_sources, desc="Reading", disable=None, leave=False, delay=1) as progress_bar:
            return [
                _cache_source(dataset, source, key, steps, with_eog, is_eeg_by_channel)
                for source, key in progress_bar
            ]

    entries = cache_sources(is_eeg_by_channel={})
    summaries: list[RecordingSummary] = []
    for _, meta in entries:
        summaries += meta["recordings"]
    decisions = reconcile_channel_types(summaries)
    if decisions:
        return cache_sources(decisions)
    return entries


def _cache_source(
    dataset: Dataset,
    source: RecordingSource,
    key: str,
    steps: Sequence[SignalStep],
    with_eog: bool,
    is_eeg_by_channel: dict[str, bool],
) -> _CacheEntry:
    """Return a source's entry in the cache. If it is missing or damaged, read and cut the source first.

    `is_eeg_by_channel` overrules the types of the channels about which the dataset's files disagree.
    """
    with cache.lock_entry("recordings", digest_json(key, is_eeg_by_channel)) as folder:
        meta = cached_trials.read_meta(folder)
        if meta is None:
            arrays = []
            summaries = []
            for recording in _read_source(dataset, source):
                retyped = apply_reconciled_types(recording, is_eeg_by_channel)
                data, spectra, summary = _cut_recording(dataset, retyped, steps, with_eog)
                arrays += [data, spectra.view(np.float32)]
                summaries.append(summary)
            # The recordings may differ in their channels, so their trials are stored as one flat array.
            n_values = sum(array.size for array in arrays)
            with atomic_folder(folder) as draft:
                cached_trials.write_array(draft, (n_values,), arrays)
                meta = cached_trials.write_meta(draft, {"recordings": summaries})
    return folder, meta


def _read_source(dataset: Dataset, source: RecordingSource) -> Iterator[Recording]:
    """Read a source's recordings. If the readers' options are the dataset's, messages name them as such."""
    if not isinstance(dataset, ReadOptions):
        yield from dataset.read(source)
        return
    try:
        for recording in dataset.read(source):
            yield recording.changed(warnings=tuple(map(name_as_dataset_options, recording.warnings)))
    except InputError as error:
        error.args = (name_as_dataset_options(str(error)),)
        raise


def _cut_recording(
    dataset: Dataset, recording: Recording, steps: Sequence[SignalStep], with_eog: bool
) -> tuple[np.ndarray, np.ndarray, RecordingSummary]:
    """Cut one recording. Returns its trials (trials, channels, samples), their spectra and its summary.

    The spectra are those of its `Sketch`. `RecordingSummary` (cached_trials.py) explains the summary's keys.
    """
    # The options `classes` and `target` may leave classes out, or merge them under another name.
    label_by_kept_class = dataset.final_labels()
    cues = []  # the events at which trials are cut, each named after its class
    for cue in dataset.cues(recording):
        if cue.name in label_by_kept_class:
            cues.append(cue._replace(name=label_by_kept_class[cue.name]))

    picked = pick_channels(dataset, recording, with_eog, steps)
    picked = picked.warned(*cleaning.list_uncleaned_channel_warnings(picked, steps))
    picked = picked.warned(*list_tag_warnings(recording, dataset.event_map()))
    digest = recording.digest()  # goes into each trial's row, to identify its recording under any file name
    cut = cut_trials(picked, cues, dataset.window, steps, digest)
    # Copies are looked for in the signal as it was read, so that every preprocessing gets the same trials.
    if steps or with_eog:
        as_read = pick_channels_as_read(dataset, recording)
        cut_as_read = cut_for_sketch(as_read, cues, dataset.window)
    else:
        as_read = picked
        cut_as_read = cut_for_sketch(as_read, cues, dataset.window, cut)
    sketch = sketch_cut_trials(as_read, len(cues), dataset.window, cut_as_read)
    # The trials of a file that is all of one class stay on one side of every split anyway.
    repeated_onsets = [] if recording.indivisible else find_repeated_trials(sketch, cut_as_read.data)
    flat_channels = [
        name for name, values in zip(picked.channels, picked.signal, strict=True) if np.ptp(values) == 0
    ]
    summary: RecordingSummary = {
        "origin": recording.origin,
        "subject": recording.subject,
        "session": recording.session,
        "digest": digest,
        "seconds": recording.n_samples / recording.sfreq,
        "events": list(recording.event_counts())[:_MAX_EVENT_NAMES],
        "hints": recording.hints,  # options of the reader that would find more events
        # The channels that were left out because their values look like trigger codes or a counter.
        "doubted": [name for name in recording.doubted if name not in picked.channels],
        "flat": flat_channels,
        "rows": cut.rows,
        "layout": asdict(cut.layout),
        "source": asdict(picked.layout),
        "dropped": cut.dropped,
        "warnings": picked.warnings,
        "amplitude": estimate_eeg_amplitude(picked),
        "baseline": recording.baseline,
        "sketch": {**vars(sketch), "spectra": sketch.spectra.shape},
        "repeated": repeated_onsets,
    }
    return cut.data, sketch.spectra, summary
