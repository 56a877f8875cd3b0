"""Tables that replay each cell's test run through its decoder."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bcibench.config.building import build_dataset
from bcibench.config.composition import composed
from bcibench.errors import InputError
from bcibench.evaluation.predictions import read_predictions
from bcibench.live.scoring import read_log
from bcibench.reports.comparison_table import ComparisonTable
from bcibench.reports.figures import figure
from bcibench.reports.live_plots import draw_accuracy, draw_curves
from bcibench.tracking.runs import Run
from bcibench.workflows.decoder_lookup import find_decoder
from bcibench.workflows.live import LiveOptions, decode
from bcibench.workflows.sweeps.task import Outcome
from bcibench.workflows.tables.planning import PlannedCell

_MEASURES = {
    "at the trained instant (%)": ("accuracy", 100),
    "through the trial (%)": ("accuracy_through_trial", 100),
    "in rest (%)": ("accuracy_in_rest", 100),
    "trials decided correctly (%)": ("share_decided_correctly", 100),
    "time to that decision (s)": ("seconds_to_correct_decision", 1),
    "false activations a minute": ("false_activations_per_minute", 1),
}


def _test_file(item: PlannedCell, fold: Path, config_dirs: Sequence[Path]) -> Path:
    """The file with the most classes among the first fold's test trials."""
    rows = read_predictions(fold.parent / "predictions.csv").query("fold == 0")
    whose = rows.groupby(["subject", "session", "run"])["label"].nunique().idxmax()
    for source in build_dataset(composed(item.overrides, config_dirs)).sources():
        if (source.subject, source.session, source.run) == whose and source.paths:
            return source.paths[0]
    raise InputError(
        "This table replays a file, and the dataset has none for the tested run. Use PhysioNet or files."
    )


def replay_cells(
    table: ComparisonTable,
    planned: Sequence[PlannedCell],
    outcomes: dict[str, Outcome],
    config_dirs: Sequence[Path],
    out: Path,
    run: Run,
) -> None:
    """Replace the table's offline accuracies by live measures, and draw live.png."""
    table.entries, table.unit, sessions = [], "live", {}
    for item in planned:
        if item.entry.ours is None:
            table.entries.append(item.entry)
            continue
        folder = Path(outcomes[item.cell.name].summary["folds"][0]["decoder"])
        options = LiveOptions(
            decoder=str(folder), input=str(_test_file(item, folder.parent, config_dirs)), step=1
        )
        (folder.parent / "live").mkdir(exist_ok=True)
        result, trials = decode(find_decoder(str(folder)), options, folder.parent / "live")
        sessions[item.cell.row.name] = (
            result,
            trials,
            read_log(folder.parent / "live" / "predictions.csv"),
        )
        for column, (key, factor) in _MEASURES.items():
            value = None if result.get(key) is None else factor * result[key]
            status = "none" if value is None else "finished"
            table.entries.append(
                replace(item.entry, column=column, ours=value, spread=None, status=status, reason="")
            )
    if sessions:
        with figure(out / "live.png", 11, 2.3 * (len(sessions) + 1), nrows=len(sessions) + 1) as panels:
            for axes, (name, (result, trials, log)) in zip(panels, sessions.items(), strict=False):
                draw_curves(axes, log, trials, result["classes"])
                axes.set_title(name, loc="left")
                if "accuracy_over_time" in result:
                    draw_accuracy(panels[-1], result, name)
            panels[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5))
        run.files(out / "live.png")
