"""Finishing a table of `kind: live`, by replaying a tested recording through each cell's decoder.

`bcibench reproduce` runs a table from a published study. Each cell is an experiment, and its "entry" is the
line that the finished table shows for it, with bcibench's number in `ours`. The cells of a live table are
first trained and tested like any others. That gives a decoder (a trained model with its preprocessing) for
each fold.

Then a file that holds test trials of the first fold is streamed through that fold's decoder, with a
prediction at every sample, as `bcibench live` would do. The whole file is replayed and scored, even if the
decoder was trained on other trials of it. The table shows the scores of that replay in place of the accuracy.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bcibench.config.building import build_dataset
from bcibench.config.composition import compose_config
from bcibench.errors import InputError
from bcibench.evaluation.predictions import read_predictions
from bcibench.live.scoring import CuedTrial, read_log
from bcibench.reports.comparison_table import ComparisonEntry, ComparisonTable
from bcibench.reports.figures import open_figure
from bcibench.reports.live_plots import draw_accuracy, draw_class_probabilities
from bcibench.tracking.runs import Run
from bcibench.workflows.decoder_lookup import find_decoder
from bcibench.workflows.live import LiveOptions, run_tracked_session
from bcibench.workflows.sweeps.worker import JobOutcome
from bcibench.workflows.tables.planning import PlannedCell


class _LiveColumn(NamedTuple):
    """One of the scores of a replay that the table shows."""

    heading: str
    key: str
    """The score's key in the replay's results."""
    factor: int
    """100 turns a fraction into a percentage."""


# The first three are accuracies of the likeliest class: at the end of the window that the decoder was trained
# on, from 1 s after the cue to the trial's end, and between trials. The others are about decisions, which
# need a smoothed probability to stay above a threshold. A false activation is one for a task during rest.
_LIVE_COLUMNS = (
    _LiveColumn("at the trained instant (%)", "accuracy", 100),
    _LiveColumn("through the trial (%)", "accuracy_through_trial", 100),
    _LiveColumn("in rest (%)", "accuracy_in_rest", 100),
    _LiveColumn("trials decided correctly (%)", "share_decided_correctly", 100),
    _LiveColumn("time to that decision (s)", "seconds_to_correct_decision", 1),
    _LiveColumn("false activations a minute", "false_activations_per_minute", 1),
)


class _Replay(NamedTuple):
    """What came of streaming one file through one decoder."""

    summary: dict[str, Any]
    """Its scores, as in the result.json of `bcibench live`."""
    trials: Sequence[CuedTrial]
    """The file's true trials, against which it was scored."""
    predictions: pd.DataFrame
    """A row for each prediction, with its time and class probabilities."""


def replay_cells(
    table: ComparisonTable,
    planned: Sequence[PlannedCell],
    outcomes: dict[str, JobOutcome],
    config_dirs: Sequence[Path],
    out: Path,
    run: Run,
) -> None:
    """Replay each trained cell, replace its entry in `table` by one for each live score, and draw live.png.

    `outcomes` are the results of the cells' training jobs, by the cell's name. The plot is written into the
    table's folder `out`, and logged to `run`, the table's MLflow run.
    """
    table.entries = []
    table.unit = "live"  # only a text, for the heading "ours (live)"; each score's heading has its own unit
    replays_by_row = {}  # for the plot; of several cells in a row, the last is kept
    for planned_cell in planned:
        if planned_cell.entry.ours is None:  # it was skipped or has failed, and its entry says why
            table.entries.append(planned_cell.entry)
            continue
        replay = _replay_cell(planned_cell, outcomes[planned_cell.cell.name], config_dirs)
        replays_by_row[planned_cell.cell.row.name] = replay
        for column in _LIVE_COLUMNS:
            table.entries.append(_make_live_entry(planned_cell.entry, column, replay))
    if replays_by_row:
        _plot_replays(replays_by_row, out / "live.png")
        run.files(out / "live.png")


def _replay_cell(planned_cell: PlannedCell, outcome: JobOutcome, config_dirs: Sequence[Path]) -> _Replay:
    """Stream a tested file through the decoder of a cell's first fold, and write the results beside it."""
    decoder_folder = Path(outcome.summary["folds"][0]["decoder"])
    fold_folder = decoder_folder.parent
    job_folder = fold_folder.parent
    test_file = _choose_test_file(planned_cell, job_folder, config_dirs)
    # `step` is the number of samples between two predictions.
    options = LiveOptions(decoder=str(decoder_folder), input=str(test_file), step=1)
    live_folder = fold_folder / "live"
    live_folder.mkdir(exist_ok=True)
    summary, trials = run_tracked_session(find_decoder(str(decoder_folder)), options, live_folder)
    return _Replay(summary, trials, read_log(live_folder / "predictions.csv"))


def _choose_test_file(planned_cell: PlannedCell, job_folder: Path, config_dirs: Sequence[Path]) -> Path:
    """Find the (first) file of the recording in which the first fold's test trials cover the most classes."""
    test_trials = read_predictions(job_folder / "predictions.csv").query("fold == 0")
    n_classes_by_recording = test_trials.groupby(["subject", "session", "run"])["label"].nunique()
    best_recording = n_classes_by_recording.idxmax()  # (subject, session, EEG run)
    dataset = build_dataset(compose_config(planned_cell.overrides, config_dirs))
    for source in dataset.sources():  # each says which recording it is, and which files hold it
        if (source.subject, source.session, source.run) == best_recording and source.paths:
            return source.paths[0]
    raise InputError(
        "This table replays a file, and the dataset has none for the tested run. "
        "Use dataset=physionet or dataset=files."
    )


def _make_live_entry(offline_entry: ComparisonEntry, column: _LiveColumn, replay: _Replay) -> ComparisonEntry:
    """Copy a cell's entry, with one score of its replay as `ours`, under that score's heading.

    The fields that are not named here stay as they were for the offline accuracy, among them `published`.
    """
    score = replay.summary.get(column.key)
    if score is None:  # as when there was no correct decision whose time could be measured
        value = None
        status = "none"  # the table prints this word in place of a number
    else:
        value = column.factor * score
        status = "finished"
    return replace(offline_entry, column=column.heading, ours=value, spread=None, status=status, reason="")


def _plot_replays(replays_by_row: dict[str, _Replay], path: Path) -> None:
    """Draw a panel of class probabilities for each table row, and a last with their accuracies over time."""
    n_panels = len(replays_by_row) + 1
    with open_figure(path, width=11, height=2.3 * n_panels, nrows=n_panels) as panels:
        accuracy_axes = panels[-1]
        for axes, (row_name, replay) in zip(panels[:-1], replays_by_row.items(), strict=True):
            draw_class_probabilities(axes, replay.predictions, replay.trials, replay.summary["classes"])
            axes.set_title(row_name, loc="left")
            if "accuracy_over_time" in replay.summary:
                draw_accuracy(accuracy_axes, replay.summary, row_name)
        accuracy_axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
