"""What `inspect` writes and prints."""

import shlex
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from bcibench.config.building import as_yaml
from bcibench.data.datasets.base import as_list
from bcibench.data.quality import ARBITRARY_UNIT
from bcibench.errors import listing
from bcibench.reports.result import Report, Result, TextTable
from bcibench.reports.run_report import write_result
from bcibench.utils.files import write_text
from bcibench.workflows.inspect.proposing import propose_overrides
from bcibench.workflows.output import result_in, warn


def present(facts: dict[str, Any], dataset: dict[str, Any] | None, out: Path, fewest: int) -> Result:
    """Write result.json, and `dataset` as a YAML file to start from.

    `fewest` is the number of trials in a subject's rarest class.
    """
    if dataset:
        path = _suggest(dataset, out / "conf" / "dataset")
        overrides = propose_overrides(
            facts["hum"], dataset.get("unit") != ARBITRARY_UNIT, fewest, dataset.get("window", ())
        )
        words = ["bcibench", "run", "--config-dir", str(out / "conf"), f"dataset={path.stem}", *overrides]
        facts = {**facts, "command": shlex.join(words)}
    write_result(out, facts)
    warn(facts["warnings"])
    size = (
        f"{facts['sfreq']:g} Hz, {facts['n_samples']} samples ({facts['n_samples'] / facts['sfreq']:.1f} s)"
    )
    if "trials" in facts:
        size += " a trial, synthetic" if facts["synthetic"] else " a trial"
        header = ["subject", *facts["events"]]
        rows = [[subject, *counts.values()] for subject, counts in facts["trials"].items()]
    else:
        header = ["event", "count"]
        rows = [[name[:60], count] for name, count in Counter(facts["events"]).most_common(40)]
    report: Report = [size, f"{len(facts['channels'])} EEG channels: {listing(facts['channels'], 128)}"]
    if "n_files" in facts and dataset:
        found = f"{facts['n_files']} recordings of {len(facts['subjects'])} subjects; the first is described."
        report[:0] = [found, f"Pattern: {facts['pattern'] or 'BIDS'}"]
    if others := facts.get("other_channels"):
        report.append(f"Not EEG: {listing((f'{name} ({kind})' for name, kind in others.items()), 30)}")
    if rows:
        report.append(TextTable(header, rows))
    if dataset:
        if "trials" not in facts and dataset["events"]:
            classes = listing(
                name if [name] == as_list(codes) else f"{name} ({listing(as_list(codes))})"
                for name, codes in dataset["events"].items()
            )
            report.append(
                "\nProposed classes: {}; window: {:g} to {:g} s.".format(classes, *dataset["window"])
            )
        report.append(f"\nEdit {path}, then:\n  {facts['command']}")
    plots = [out / "spectrum.png", out / "class_averages.png"]
    return result_in(out, report, pd.DataFrame(rows, columns=header), plots)


def _suggest(dataset: dict[str, Any], folder: Path) -> Path:
    hint = "# Keep the events that are classes, and say in `pattern` where {subject} stands.\n"
    text, path = hint + as_yaml(dataset), folder / "mine.yaml"
    if path.exists() and path.read_bytes() != text.encode():
        path = folder / "suggested.yaml"  # the user may have edited the first
    write_text(path, text)
    return path
