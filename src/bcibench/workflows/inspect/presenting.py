"""The last step of `bcibench inspect`: writing its files and the text that it prints.

The caller has examined a recording, a folder or a dataset, and has drawn the plots into the output folder.
This file adds result.json, from a `summary` whose keys `summary.py` lists, and usually a YAML file that
describes the data as a dataset. It also puts together a `bcibench run` command that uses that file, so that
the user can go straight on to a first training.
"""

import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bcibench.config.building import format_yaml
from bcibench.data.datasets.option_types import wrap_in_list
from bcibench.data.units import ARBITRARY_UNIT
from bcibench.errors import listing
from bcibench.reports.result import Report, Result, TextTable
from bcibench.reports.run_report import write_result
from bcibench.utils.files import write_text
from bcibench.utils.plurals import format_count
from bcibench.workflows.inspect.proposing import propose_overrides
from bcibench.workflows.inspect.summary import InspectSummary
from bcibench.workflows.output import build_result, warn

# Limits on what is printed. result.json has everything.
_MAX_PRINTED_EVENTS = 40
_MAX_EVENT_NAME_LENGTH = 60
_MAX_PRINTED_EEG_CHANNELS = 128
_MAX_PRINTED_OTHER_CHANNELS = 30


def present_inspection(
    summary: InspectSummary,
    dataset_config: dict[str, Any] | None,
    out: Path,
    smallest_class_size: int,
    code_folders: Sequence[Path] = (),
    n_subjects: int = 1,
) -> Result:
    """Write result.json and the dataset's YAML file into the folder `out`, and build the command's `Result`.

    `dataset_config` is the content for the YAML file. It is None for data that exists only in Python, for
    which no file and no command are proposed. `smallest_class_size` is the fewest trials that any subject has
    of any class (in a single recording, the smallest class), which limits the number of folds. `code_folders`
    are the user's config folders, which the proposed command needs if the dataset's class lies in one.
    `n_subjects` is the number of subjects in the dataset.
    """
    next_steps = []
    if dataset_config:
        yaml_path = _write_dataset_yaml(dataset_config, out / "conf" / "dataset")
        overrides = propose_overrides(
            hum_frequency=summary["hum"],
            is_in_volts=dataset_config.get("unit") != ARBITRARY_UNIT,
            smallest_class_size=smallest_class_size,
            window=dataset_config.get("window", ()),
            n_subjects=n_subjects,
        )
        words = ["bcibench", "run"]
        for folder in (out / "conf", *code_folders):
            words += ["--config-dir", str(folder)]
        command = shlex.join([*words, f"dataset={yaml_path.stem}", *overrides])
        summary = {**summary, "command": command}
        # Only the summary of a dataset (`dataset=`) has "trials". Its classes were given, not proposed.
        if "trials" not in summary and dataset_config["events"]:
            next_steps.append(_format_proposal(dataset_config))
        next_steps.append(f"\nEdit {yaml_path}, then:\n  {command}")
    write_result(out, summary)
    warn(summary["warnings"])

    report = _format_overview(summary)
    header, rows = _tabulate_counts(summary)
    if rows:
        report.append(TextTable(header, rows))
    report += next_steps
    plots = [out / "spectrum.png", out / "class_averages.png"]
    return build_result(out, report, pd.DataFrame(rows, columns=header), plots)


def _write_dataset_yaml(dataset_config: dict[str, Any], folder: Path) -> Path:
    """Write a dataset config as mine.yaml, and return the file's path.

    If a mine.yaml with other content is there, which the user may have edited, the config is written as
    suggested.yaml instead.
    """
    advice = "# Keep the events that are classes, and say in `pattern` where {subject} stands.\n"
    text = advice + format_yaml(dataset_config)
    path = folder / "mine.yaml"
    if path.exists() and path.read_bytes() != text.encode():
        path = folder / "suggested.yaml"
    write_text(path, text)
    return path


def _format_overview(summary: InspectSummary) -> Report:
    """Make the first lines of the report: a folder's files, the signal's rate and length, the channels."""
    report: Report = []
    if "n_files" in summary:  # a folder
        subjects = format_count(len(summary["subjects"]), "subject")
        n_files = summary["n_files"]
        if n_files == 1:
            report.append(f"1 recording of {subjects}.")
        else:  # if no recording has events, the very first is described
            report.append(f"{n_files} recordings of {subjects}; the first with events is described.")
        report.append(f"Pattern: {summary['pattern'] or 'BIDS'}")

    seconds = summary["n_samples"] / summary["sfreq"]
    length_line = f"{summary['sfreq']:g} Hz, {summary['n_samples']} samples ({seconds:.1f} s)"
    if "trials" in summary:  # a dataset
        length_line += " a trial, synthetic" if summary["synthetic"] else " a trial"
    report.append(length_line)

    channels = summary["channels"]
    report.append(f"{len(channels)} EEG channels: {listing(channels, _MAX_PRINTED_EEG_CHANNELS)}")
    other_channels = [f"{name} ({kind})" for name, kind in summary.get("other_channels", {}).items()]
    if other_channels:
        report.append(f"Not EEG: {listing(other_channels, _MAX_PRINTED_OTHER_CHANNELS)}")
    return report


def _tabulate_counts(summary: InspectSummary) -> tuple[list[str], list[list[object]]]:
    """Make the main table's header and rows: a dataset's trials by subject, or else the commonest events."""
    if "trials" in summary:
        header = ["subject", *summary["events"]]
        return header, [[subject, *counts.values()] for subject, counts in summary["trials"].items()]
    commonest_events = Counter(summary["events"]).most_common(_MAX_PRINTED_EVENTS)
    return ["event", "count"], [[name[:_MAX_EVENT_NAME_LENGTH], count] for name, count in commonest_events]


def _format_proposal(dataset_config: Mapping[str, Any]) -> str:
    """Make a line such as "Proposed classes: left (769), right (770); window: 0 to 3 s."."""
    classes = []
    for name, codes in dataset_config["events"].items():
        if wrap_in_list(codes) == [name]:  # the class is named after its one event
            classes.append(name)
        else:
            classes.append(f"{name} ({listing(wrap_in_list(codes))})")
    return "\nProposed classes: {}; window: {:g} to {:g} s.".format(
        listing(classes), *dataset_config["window"]
    )
