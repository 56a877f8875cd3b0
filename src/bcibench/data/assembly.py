"""Joining the trials of many recordings into one array, and checking that they belong together."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.data import cached_trials
from bcibench.data.channel_types import telltale_warnings
from bcibench.data.channels import channel_key, find_channels
from bcibench.data.cutting import COLUMNS, GAP, OUTSIDE
from bcibench.data.datasets.base import Dataset, as_list
from bcibench.data.recording import in_order
from bcibench.errors import InputError, listing

About = dict[str, Any]


def assemble(dataset: Dataset, parts: list[tuple[Path, About]], folder: Path) -> About:
    """Write the selected trials of cache entries `parts` into `folder`, and describe them."""
    warnings: list[str] = []
    recordings = _distinct(_recordings(dataset, parts), warnings)
    first = recordings[0]
    dropped: Counter[str] = Counter()
    for about in recordings:
        _check_alike(first, about)
        dropped.update(about["dropped"])
        warnings += about["warnings"]

    if dataset.resample and len({round(about["source"]["sfreq"]) for about in recordings}) > 1:
        warnings.append(
            "The recordings differ in rate, and dataset.resample delays only those that it changes, by ten "
            "samples of the lower rate. For evoked responses, use preprocessing=resample "
            "preprocessing.resample.phase=zero instead."
        )

    table = pd.DataFrame(
        [
            {**row, "part": part, "row": index}
            for part, about in enumerate(recordings)
            for index, row in enumerate(about["rows"])
        ],
        columns=[*COLUMNS, "part", "row"],
    )
    _check_window(dataset, recordings, dropped, len(table))
    copies = table.duplicated("digest")
    for part, count in table.loc[copies, "part"].value_counts().items():
        origin = recordings[part]["origin"]
        warnings.append(f"{origin}: {count} trials are copies of earlier ones, and are used once.")
        dropped["copy of another trial"] += count
    table = dataset.select(table[~copies])
    warnings += _check_classes(dataset, recordings, table, dropped)

    layout = first["layout"]
    shape = (len(table), len(layout["channels"]), layout["n_samples"])
    cached_trials.write_array(folder, shape, _blocks(recordings, table))
    warnings += telltale_warnings(
        cached_trials.map_array(folder), table["label"].to_numpy(str), layout["channels"]
    )
    return {
        "table": table[COLUMNS].to_dict("list"),
        "layout": layout,
        "source": first["source"],
        "dropped": dict(dropped),
        "warnings": warnings,
        "amplitude": float(np.median([about["amplitude"] for about in recordings])),
    }


def _recordings(dataset: Dataset, parts: list[tuple[Path, About]]) -> list[About]:
    found = []
    for folder, meta in parts:
        offset = 0
        for about in meta["recordings"]:
            layout = about["layout"]
            shape = (len(about["rows"]), len(layout["channels"]), layout["n_samples"])
            found.append({**about, "folder": folder, "offset": offset, "shape": shape})
            offset += int(np.prod(shape))
    sessions = in_order(about["session"] for about in found)
    if absent := [name for name in dataset.sessions or () if name not in sessions]:
        raise InputError(
            f"dataset.sessions: there is no session {listing(absent)}. Choose from {listing(sessions)}."
        )
    return [about for about in found if about["session"] in (dataset.sessions or sessions)]


def _distinct(recordings: list[About], warnings: list[str]) -> list[About]:
    seen: dict[str, About] = {}
    for about in recordings:
        original = seen.setdefault(about["digest"], about)
        if original is not about:
            warnings.append(
                f"{about['origin']} is a duplicate of {original['origin']}: the same recording, used once."
            )
    return list(seen.values())


def _check_alike(first: About, other: About) -> None:
    if not np.isclose(first["layout"]["sfreq"], other["layout"]["sfreq"], rtol=1e-6):
        rate = first["source"]["sfreq"]
        raise InputError(
            f"{other['origin']} is sampled at {other['source']['sfreq']:g} Hz, but {first['origin']} "
            f"at {rate:g} Hz. Add dataset.resample={rate:g}, or leave one out."
        )
    for one, two in [(first, other), (other, first)]:
        present = {channel_key(name) for name in two["source"]["channels"]}
        if missing := [n for n in one["source"]["channels"] if channel_key(n) not in present]:
            raise InputError(
                f"{two['origin']} lacks {listing(missing)}, which {one['origin']} has. Name the "
                "shared channels in dataset.channels, or the others in dataset.exclude_channels."
            )


def _check_window(dataset: Dataset, recordings: list[About], dropped: Counter[str], n: int) -> None:
    lost = dropped[OUTSIDE] + dropped[GAP]
    if lost > n:
        worst = max(recordings, key=lambda about: sum(about["dropped"].values()))
        reasons = listing(f"{reason}: {count}" for reason, count in dropped.items())
        raise InputError(
            f"dataset.window={list(dataset.window)} does not fit {lost} of {lost + n} trials "
            f"({reasons}), as in {worst['origin']}, which lasts {worst['seconds']:g} s. "
            "Shorten or move the window; it is in seconds from the cue."
        )


def _check_classes(
    dataset: Dataset, recordings: list[About], table: pd.DataFrame, dropped: Counter[str]
) -> list[str]:
    classes = dataset.class_names()
    if absent := [name for name in classes if name not in set(table["label"])]:
        events = in_order(name for about in recordings for name in about["events"])
        lost = f" Dropped: {dict(dropped)}." if dropped else ""
        hints = {f"dataset.{key}={value}" for about in recordings for key, value in about["hints"].items()}
        remedy = f"Others may be read with {listing(sorted(hints), 3)}" if hints else "Check dataset.events"
        sought = [str(code) for name in absent for code in as_list(dataset.event_map().get(name, ()))]
        why = f"No event is called {listing(sought)}. " if sought and not dropped else ""
        raise InputError(
            f"No trial of class {listing(absent)} in {listing((a['origin'] for a in recordings), 2)}. "
            f"{why}The events there are: {listing(events, 30)}. {remedy}.{lost}"
        )
    warnings = []
    by_subject = table.groupby("subject")["label"].agg(set)
    for subject in in_order(about["subject"] for about in recordings):
        if absent := [name for name in classes if name not in by_subject.get(subject, ())]:
            warnings.append(f"Subject {subject} has no trials of {listing(absent)}.")
    for about in recordings:
        present = {row["label"] for row in about["rows"]}
        absent = [name for name in classes if name not in present]
        if absent and not (present and dataset.classes_differ_by_run):
            warnings.append(f"{about['origin']} has no trials of {listing(absent)}.")
    return warnings


def _blocks(recordings: list[About], table: pd.DataFrame) -> Iterator[np.ndarray]:
    channels = recordings[0]["layout"]["channels"]
    for part, rows in table.groupby("part")["row"]:
        about = recordings[part]
        flat = cached_trials.map_array(about["folder"])[about["offset"] :]
        data = flat[: np.prod(about["shape"])].reshape(about["shape"])
        order = find_channels(channels, about["layout"]["channels"], about["origin"])
        yield data[np.ix_(rows.to_numpy(), order)]
