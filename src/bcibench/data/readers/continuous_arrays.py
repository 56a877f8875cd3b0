"""A continuous recording among the variables of a .mat, .npz or .npy file."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.channels import guess_type
from bcibench.data.events import event_name
from bcibench.data.readers.options import ReadOptions, check_size
from bcibench.data.readers.triggers import codes_of, trigger_events
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, listing

RATES = ("sfreq", "fs", "srate", "samplerate", "sample_rate", "sampling_rate", "samplingrate", "fsample")
NAMES = ("channels", "ch_names", "channel_names", "clab", "chans", "label", "labels")
_POSITIONS = ("pos", "trial", "latency", "sample", "samples")
_CODES = ("typ", "y", "type", "label", "labels", "classlabel", "code", "codes")
_TRIGGERS = ("trig", "trigger", "triggers", "marker", "markers", "stim", "events", "y", "label", "labels")
Variables = dict[str, Any]


def _last(key: str) -> str:
    return key.rpartition(".")[2].lower()


def find(variables: Variables, names: Sequence[str], fits: Callable[[Any], Any]) -> str | None:
    """The first variable with one of `names`, in any struct, whose value fits."""
    return next(
        (key for name in names for key, value in variables.items() if _last(key) == name and fits(value)),
        None,
    )


def _numbers(value: Any) -> np.ndarray:
    """A variable as an array of numbers, without axes of length 1; empty if it is something else."""
    try:
        array = np.asarray(value)
    except ValueError:
        return np.empty(0)
    return np.atleast_1d(array.squeeze()) if array.dtype.kind in "fiub" else np.empty(0)


def _count(value: Any) -> int:
    return len(value) if isinstance(value, list) else np.size(value)


def stated_rate(variables: Variables) -> float | None:
    key = find(variables, RATES, lambda value: len(np.unique(_numbers(value))) == 1)
    return float(_numbers(variables[key]).flat[0]) if key else None


def stated_names(variables: Variables, names: Sequence[str] = NAMES) -> tuple[str, ...] | None:
    def is_text(value: Any) -> bool:
        texts = np.ravel(np.asarray(value, object))
        return (
            len(texts) > 1
            and all(isinstance(text, str | bytes) for text in texts)
            and len(set(texts)) == len(texts)
        )

    key = find(variables, names, is_text)
    texts = np.ravel(np.asarray(variables[key], object)) if key else None
    return (
        None
        if texts is None
        else tuple((t.decode() if isinstance(t, bytes) else str(t)).strip() for t in texts)
    )


def listed_events(variables: Variables, path: Path, label_key: str | None = None) -> list[Event]:
    """From positions and codes side by side in one struct, or from an array of events like MNE's."""
    first = 1 if path.suffix.lower() == ".mat" else 0
    for key in (key for name in _POSITIONS for key in variables if _last(key) == name):
        positions, struct = _numbers(variables[key]), key.rpartition(".")[0]
        as_long = {k: v for k, v in variables.items() if _count(v) == positions.size}
        beside = {k: v for k, v in as_long.items() if k.rpartition(".")[0] == struct}
        codes = label_key or find(beside, _CODES, np.size)
        if codes and codes in as_long and positions.ndim == 1 and positions.size:
            pairs = zip(positions, np.ravel(variables[codes]), strict=True)
            return [Event(round(at) - first, event_name(code)) for at, code in pairs if code == code]
    table = find(variables, ("events", "event", ""), lambda value: _numbers(value).shape[1:] in ((2,), (3,)))
    rows = () if table is None else _numbers(variables[table])
    return [Event(round(row[0]) - first, event_name(row[-1])) for row in rows]


def read(path: Path, variables: Variables, options: ReadOptions) -> Recording:
    """One recording, or the runs of a list of structs with a break between each two."""
    lists = [
        v for v in variables.values() if isinstance(v, list) and v and all(isinstance(r, dict) for r in v)
    ]
    listed = [
        each for each in lists if max(_numbers(v).size for v in each[0].values()) > _largest(variables)[1]
    ]
    runs = [_run(path, {**variables, **run}, options) for run in (listed[0] if listed else [{}])]
    first = runs[0]
    if any((run.channels, run.sfreq) != (first.channels, first.sfreq) for run in runs):
        raise InputError(f"{path}: its runs differ in channels or rate. Save them as files of their own.")
    starts = np.cumsum([0, *(run.n_samples for run in runs)]).tolist()
    check_size(path, len(first.channels), starts[-1])

    def joined(name: str) -> tuple[Event, ...]:
        moved = zip(runs, starts, strict=False)
        return tuple(e._replace(sample=e.sample + start) for run, start in moved for e in getattr(run, name))

    signal = np.concatenate([run.signal for run in runs], axis=1) if len(runs) > 1 else first.signal
    warnings = tuple(dict.fromkeys(text for run in runs for text in run.warnings))
    return first.changed(
        signal=signal,
        events=joined("events"),
        aliases=joined("aliases"),
        breaks=tuple(starts[1:-1]),
        warnings=warnings,
    )


def _largest(variables: Variables) -> tuple[str | None, int]:
    sizes = {key: array.size for key, value in variables.items() if (array := _numbers(value)).ndim == 2}
    return max(sizes.items(), key=lambda item: item[1], default=(None, 0))


def _run(path: Path, variables: Variables, options: ReadOptions) -> Recording:
    def refuse(cause: str) -> InputError:
        held = (
            f"{name} {getattr(value, 'shape', '')}".strip() or "one array"
            for name, value in variables.items()
        )
        return InputError(f"{path} holds {listing(held)}. {cause}")

    def named(key: str) -> str:
        return key if key in variables else key.rpartition(".")[2]  # data.X is X of each run

    key = named(options.data_key) if options.data_key else _largest(variables)[0]
    data = _numbers(variables.get(key))  # type: ignore[arg-type]
    if key is None or data.ndim > 2 or not data.size:
        raise refuse(
            "A signal is an array of numbers with two axes, or three for trials: name it with data_key."
        )
    data = np.atleast_2d(data)
    if options.axes and len(options.axes) != 2:
        raise refuse(f"`{key}` is continuous, with two axes. Leave axes out, or name those two.")
    time_first = options.axes[0] == "samples" if options.axes else data.shape[0] > data.shape[1]
    data = data.T if time_first else data
    check_size(path, *data.shape)
    rate, names = stated_rate(variables) or options.sfreq, stated_names(variables)
    if rate is None:
        raise refuse("It states no sampling rate: give sfreq.")
    if names and len(names) != len(data):
        raise refuse(f"It names {len(names)} channels, but `{key}` has {len(data)}. Check data_key and axes.")
    names = names or tuple(f"ch{row + 1}" for row in range(len(data)))

    # The Berlin group's competition files count tenths of a microvolt.
    in_tenths = key == "cnt" and data.dtype == np.int16 and "nfo.fs" in variables
    signal = np.array(data, np.float64, order="C") * options.scale(1e-7 if in_tenths else None)
    recording = Recording(signal, names, tuple(map(guess_type, names)), rate, origin=str(path))
    others = {name: value for name, value in variables.items() if name != key}
    label_key = options.label_key and named(options.label_key)
    per_sample = label_key or find(others, _TRIGGERS, lambda value: _numbers(value).shape == data.shape[1:])
    if per_sample and _numbers(others.get(per_sample)).shape == data.shape[1:]:
        if (codes := codes_of(_numbers(others[per_sample]).astype(float))) is None:
            raise refuse(f"`{per_sample}` holds no codes of events. Name those with label_key.")
        events, aliases = trigger_events(codes)
        return recording.changed(events=tuple(events), aliases=tuple(aliases))
    events = listed_events(others, path, label_key)
    if label_key and not events:
        raise refuse(
            f"label_key={label_key} must name a code for each sample, or for each position in pos or trial."
        )
    if events and "trial" in others:
        recording = recording.warned(
            "its events are the trials' starts, which may precede the cue; set the window by that."
        )
    return recording.changed(events=tuple(events))
