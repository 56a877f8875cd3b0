"""Show what a file, a folder or a dataset holds, and write a dataset YAML to start from."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.config.building import build_dataset
from bcibench.config.composition import composed
from bcibench.config.overrides import key_of
from bcibench.data.cutting import cut_trials
from bcibench.data.datasets.base import Names, as_list
from bcibench.data.datasets.snapshot import Snapshot
from bcibench.data.events import event_key, labelled
from bcibench.data.loading import load_trials
from bcibench.data.pattern import FOLDER_FORMATS
from bcibench.data.quality import channel_warnings, detect_mains_frequency
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Recording
from bcibench.errors import listing
from bcibench.preprocessing.filters import Butterworth, Notch
from bcibench.preprocessing.pipeline import start_chain
from bcibench.preprocessing.steps import SignalStep
from bcibench.reports.result import Result
from bcibench.reports.signal_plots import plot_averages, plot_spectrum
from bcibench.settings import unused_option_warnings
from bcibench.utils import ledger
from bcibench.workflows.inspect.folder import propose_dataset
from bcibench.workflows.inspect.presenting import present
from bcibench.workflows.inspect.proposing import propose_classes, propose_window
from bcibench.workflows.options import CommandOptions
from bcibench.workflows.output import output_folder, warn

_FILES = "bcibench.data.Files"
_MOST_PIECES = 200


class InspectOptions(CommandOptions, ReadOptions):
    """The options of `inspect` on a file or a folder."""

    input: str
    """A recording, or a folder of them."""
    pattern: str | None = None
    """For a folder: the pattern of its recordings' paths; null to have one proposed."""
    events: dict[str, Names] | None = None
    """Classes to average; null for the commonest events."""
    window: tuple[float, float] | None = None
    """The averages' start and end in seconds from the event; null for what fits."""
    check_amplitude: bool = False
    """An amplitude that cannot be EEG's is only a warning here."""


def _for_the_eye(hum: int | None, sfreq: float) -> list[SignalStep]:
    """Filters that make averages readable despite hum, and move nothing in time."""
    if not hum:
        return []
    return [
        Notch(frequency=hum, quality=10, phase="zero"),
        Butterworth(high=min(40, sfreq / 3), phase="zero"),
    ]


def _about_recording(
    recording: Recording,
    events: dict[str, Any] | None,
    window: tuple[float, float] | None,
    out: Path,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Draw the plots. Returns the facts, and the events and window that were used."""
    eeg, counts = recording.pick(recording.named("eeg")), recording.event_counts()
    events = events or propose_classes(counts)
    cues = labelled(recording.changed(clashes={}), events)
    window = window or propose_window(recording, [cue.sample for cue in cues])
    warnings = [*eeg.warned(*channel_warnings(eeg)).warnings] if eeg.channels else [*recording.warnings]
    if not eeg.channels:
        warnings.append("It has no EEG channel; channel_types can name one.")
    if not counts:
        warnings.append("It has no events, so no trial can be cut; see events_file and marker_column.")
    warnings += list(dict.fromkeys(f"{recording.origin}: {text}" for text in recording.clashes.values()))[:2]
    warnings += [f"Other events can be read with {key}={value}." for key, value in recording.hints.items()]
    for name in ("spectrum.png", "class_averages.png"):
        ledger.discard(out / name)
    pieces = [eeg.signal[:, start:stop] for start, stop in eeg.stretches() if stop - start > 1]
    hum = detect_mains_frequency(pieces[:_MOST_PIECES], eeg.sfreq) if eeg.channels else None
    if hum:
        warnings.append(f"There is mains hum at {hum} Hz. The class averages are drawn without it.")
    if eeg.channels and pieces:
        steps = _for_the_eye(hum, eeg.sfreq)
        plot_spectrum(pieces[:_MOST_PIECES], eeg.channels, eeg.sfreq, out / "spectrum.png")
        cuts = {
            name: cut_trials(eeg, [cue for cue in cues if cue.name == name], window, steps) for name in events
        }
        warnings += [
            f"{n} trials of {name} would be dropped: {why}."
            for name, cut in cuts.items()
            for why, n in cut.dropped.items()
        ]
        clashes = Counter(sample for sample, _ in {cue[:2] for cue in cues})
        if shared := sum(count > 1 for count in clashes.values()):
            warnings.append(
                f"At {shared} samples two events coincide; if both are classes, those trials are dropped."
            )
        if means := {
            f"{name} ({len(cut.rows)})": cut.data.mean(axis=0) for name, cut in cuts.items() if cut.rows
        }:
            times = window[0] + np.arange(next(iter(means.values())).shape[1]) / eeg.sfreq
            plot_averages(means, eeg.channels, times, out / "class_averages.png")
    others = {
        name: kind for name, kind in zip(recording.channels, recording.types, strict=True) if kind != "eeg"
    }
    facts = {
        "sfreq": recording.sfreq,
        "channels": eeg.channels,
        "other_channels": others,
        "n_samples": recording.n_samples,
    }
    facts |= {
        "seconds": recording.n_samples / recording.sfreq,
        "events": counts,
        "hum": hum,
        "warnings": warnings,
    }
    return facts, {"events": events, "window": [round(edge, 4) for edge in window]}


def inspect_file(options: InspectOptions, recording: Recording | None = None) -> Result:
    """Describe `recording`, or else the file or folder `options.input`."""
    path, is_file = Path(options.input).expanduser().absolute(), recording is None
    events = {name: list(codes) for name, codes in (options.events or {}).items()}
    given = options.model_dump(
        mode="json", include=options.model_fields_set & {*ReadOptions.model_fields, "pattern"}
    )
    if is_file and path.is_dir() and path.suffix.lower() not in FOLDER_FORMATS:
        chosen: dict[str, Any] = {"events": events, "window": options.window}
        return _inspect_folder(
            path, given | {key: value for key, value in chosen.items() if value}, options.out
        )
    warn(unused_option_warnings({"pattern": "input is no folder"}, given))
    recording = recording or read_recording(path, options)
    out = output_folder(options.out, "inspect")
    facts, used = _about_recording(recording, events, options.window, out)
    files = {"_target_": _FILES, "root": str(path.parent), "pattern": f"*{path.suffix}"}
    fewest = min(
        (len(labelled(recording.changed(clashes={}), {"": codes})) for codes in used["events"].values()),
        default=5,
    )
    return present(facts, {**files, **used, **given} if is_file else None, out, fewest)


def inspect_dataset(overrides: Sequence[str], config_dirs: Sequence[Path]) -> Result:
    """Describe the dataset that the overrides compose."""
    config, keys = composed(overrides, config_dirs), list(map(key_of, overrides))
    others = [key for key in keys if key.partition(".")[0] not in ("dataset", "experiment", "out")]
    warn(
        unused_option_warnings(
            dict.fromkeys([*others, "dataset.slices"], "inspect shows the dataset's own trials"), keys
        )
    )
    values = config["dataset"]
    if (
        values["_target_"] == _FILES
        and "events" not in values
        and "{label" not in (values.get("pattern") or "")
    ):
        root = build_dataset({"dataset": {**values, "events": {}}}).model_dump()["root"]
        given = {
            key: value
            for key, value in values.items()
            if key not in ("_target_", "root") and value is not None
        }
        return _inspect_folder(root, given, config["out"])
    dataset = build_dataset(config)
    trials, out = load_trials(dataset), output_folder(config["out"], "inspect")
    layout, labels = trials.layout, trials.labels
    plot_spectrum(
        list(trials.data[:: max(1, len(trials) // _MOST_PIECES)]),
        layout.channels,
        layout.sfreq,
        out / "spectrum.png",
    )
    hum = detect_mains_frequency(list(trials.data[:: max(1, len(trials) // _MOST_PIECES)]), layout.sfreq)
    sums = np.zeros((len(trials.classes), *trials.data.shape[1:]))
    for label, trial in zip(labels, trials.data, strict=True):
        sums[label] += trial
    counts = dict(zip(trials.classes, np.bincount(labels).tolist(), strict=True))
    means = {
        f"{name} ({count})": total / count for (name, count), total in zip(counts.items(), sums, strict=True)
    }
    means = {name: start_chain(_for_the_eye(hum, layout.sfreq), layout)(mean) for name, mean in means.items()}
    times = dataset.window[0] + np.arange(layout.n_samples) / layout.sfreq
    plot_averages(means, layout.channels, times, out / "class_averages.png")
    per_subject = pd.crosstab(trials.table["subject"], trials.table["label"]).loc[
        trials.subjects(), list(trials.classes)
    ]
    facts = {
        "sfreq": layout.sfreq,
        "channels": layout.channels,
        "n_samples": layout.n_samples,
        "events": counts,
    }
    facts |= {
        "n_trials": len(trials),
        "trials": per_subject.to_dict("index"),
        "dropped": trials.dropped,
        "synthetic": dataset.synthetic,
        "hum": hum,
    }
    warnings = [
        *trials.warnings,
        *(f"Dropped {count} trials: {reason}." for reason, count in trials.dropped.items()),
    ]
    if hum:
        warnings.append(f"There is mains hum at {hum} Hz. The class averages are drawn without it.")
    from_python = isinstance(values["_target_"], type) or isinstance(dataset, Snapshot)
    suggested = None if from_python else {**values, **dataset.model_dump(mode="json", include={"root"})}
    return present({**facts, "warnings": warnings}, suggested, out, int(per_subject.min(axis=None)))


def _inspect_folder(root: Path, given: dict[str, Any], where: str | None) -> Result:
    """Count the events in every file, draw one, and propose whatever `given` leaves open."""
    options, found = propose_dataset(root, given)
    assert found.first
    out, counts = output_folder(where, "inspect"), sum(found.counts.values(), Counter[str]())
    events = options.get("events") or propose_classes(counts)
    facts, used = _about_recording(found.first, events, options.get("window"), out)
    codes = [{event_key(code) for code in as_list(own)} for own in events.values()]
    per_class = [
        sum(count for name, count in own.items() if event_key(name) in each)
        for own in found.counts.values()
        for each in codes
    ]
    notes = []
    if others := [name for name in counts if not any(event_key(name) in each for each in codes)]:
        notes.append(f"Events that are not proposed as classes: {listing(others)}.")
    if lacking := [
        subject
        for subject, own in found.counts.items()
        if any(sum(n for name, n in own.items() if event_key(name) in each) < 2 for each in codes)
    ]:
        if len(lacking) < len(found.counts) and "exclude" not in options:
            options["exclude"] = lacking
            per_class = [count for count in per_class if count > 1]
        notes.append(
            f"Subject {listing(lacking)} has under two trials of a class, too few to train and test."
        )
    facts |= {"events": dict(counts), "n_files": found.n_files, "subjects": list(found.counts)}
    facts |= {
        "pattern": options.get("pattern"),
        "warnings": list(dict.fromkeys([*notes, *found.warnings, *facts["warnings"]])),
    }
    return present(
        facts, {"_target_": _FILES, "root": str(root), **used, **options}, out, min(per_class, default=5)
    )
