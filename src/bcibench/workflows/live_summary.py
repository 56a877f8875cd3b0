"""What a session of `bcibench live` reports: the keys of its result.json, and the text that is printed.

In a live session the decoder (a trained model with its preprocessing) predicts a class every few samples,
from a window that slides over the signal. A prediction is the likeliest class of one window. A decision is
the class that a BCI would act on, once the predictions have been smoothed and have passed a threshold. If the
signal comes with markers of the decoder's classes, each starts a trial (unless the class is "rest"), and
predictions and decisions are scored against those trials. All time outside the trials is rest.

`summary` is the content of result.json, and "figures" are numbers, not plots.
"""

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict

from bcibench.reports.result import Report
from bcibench.tracking.runs import Run

# The figures that are printed and are logged as MLflow metrics, each with its printed line. The "trained
# instant" is the time after a trial's start at which the decoder's training window ends. A "false activation"
# is a decision for a task that begins during rest. `score_log` in `live/scoring.py` defines the scores.
_LINE_TEMPLATES = {
    "accuracy": "accuracy at the trained instant: {:.1%}",
    "accuracy_through_trial": "accuracy from 1 s to the trial's end: {:.1%}",
    "accuracy_in_rest": "accuracy in rest: {:.1%}",
    "share_decided_correctly": "trials with a correct decision: {:.1%}",
    "seconds_to_correct_decision": "median time to it: {:.2f} s",
    "false_activations_per_minute": "false activations a minute in rest: {:.1f}",
    "delay_p50_ms": "processing delay per chunk, p50: {:.2f} ms",
    "delay_p99_ms": "processing delay per chunk, p99: {:.2f} ms",
}


class LiveSummary(TypedDict):
    """The content of a live session's result.json.

    If the session had marked trials, it also has the scores that `bcibench.live.scoring` computes, such as
    `accuracy`, `false_activations_per_minute` and `accuracy_over_time`.
    """

    run_id: str | None
    """The id of the MLflow run; None if the session was not tracked."""
    classes: tuple[str, ...]
    """The decoder's classes."""
    runtime: str
    """A description of what executed the model, such as "ONNX Runtime" with its version and threads. For a
    classical model it is "the decoder's own"."""
    n_samples: int
    """The length of the session in samples, including lost ones."""
    n_predictions: int
    """The number of predictions that were made."""
    n_stalls: int
    """How often the source stopped sending samples."""
    decoding_seconds: float
    """The time spent on decoding, as opposed to waiting for the signal."""
    stopped_by_user: bool
    """Whether Ctrl-C or SIGTERM ended the session."""
    n_skipped: int
    """The number of predictions that were left out in order to catch up with the signal."""
    n_breaks: int
    """How often the signal did not follow on from what came before, as when samples were lost."""
    sfreq: float
    """The source's sampling rate, in Hz."""
    step: int
    """The number of samples from one prediction to the next."""
    lookahead_ms: float
    """How much signal beyond its window a prediction waits for, in milliseconds; 0 without resampling."""
    delay_p50_ms: float | None
    """The median time from the arrival of a chunk of samples to its last decision, in milliseconds."""
    delay_p99_ms: float | None
    """The 99th percentile of that time. Both are None if no prediction was made."""
    trained_on_input: bool
    """Whether the decoder was trained on trials of the replayed recording, so that the scores may be too
    high."""
    warnings: list[str]
    """The warnings about the decoder, the signal's channels and the markers."""
    synthetic: bool
    """Whether the source was the simulated person or BrainFlow's synthetic board. False for a replay."""
    adapted: NotRequired[Mapping[str, Any]]
    """If the decoder adapted during the session: the folder of the adapted `decoder`, and the numbers of
    trials (`n_trials`) and of labels (`n_labels`) that it adapted to. Without markers, successive windows
    count as the trials."""


def select_main_figures(summary: Mapping[str, Any]) -> dict[str, float]:
    """Pick the main scores and delays out of a session's summary, leaving out those that are not defined."""
    return {key: summary[key] for key in _LINE_TEMPLATES if summary.get(key) is not None}


def log_live_summary(run: Run, summary: Mapping[str, Any]) -> None:
    """Log a session's main figures, its accuracy over the course of a trial, and its tags to MLflow."""
    run.metrics(select_main_figures(summary))
    # MLflow plots a metric against whole-numbered steps. Here they are the milliseconds since the cue.
    accuracy_curve = summary.get("accuracy_over_time", [])
    run.series(
        [
            (round(1e3 * seconds), {"accuracy_by_ms_since_cue": accuracy})
            for seconds, accuracy in accuracy_curve
        ]
    )
    run.tags({key: str(summary[key]).lower() for key in ("trained_on_input", "synthetic")})


def format_live_report(summary: Mapping[str, Any]) -> Report:
    """Make the lines that are printed at the end of a session."""
    session_seconds = summary["n_samples"] / summary["sfreq"]
    figure_lines = [_LINE_TEMPLATES[key].format(value) for key, value in select_main_figures(summary).items()]
    report: Report = [
        f"{summary['n_predictions']} predictions over {session_seconds:.1f} s, in "
        f"{summary['decoding_seconds']:.1f} s of decoding; {summary['n_skipped']} skipped, "
        f"{summary['n_breaks']} breaks, {summary['n_stalls']} stalls",
        "\n".join(figure_lines),
    ]
    adapted = summary.get("adapted")
    if adapted:
        report.append(
            f"It adapted to {adapted['n_trials']} trials, and learnt from {adapted['n_labels']} labels. "
            f"To go on from there: decoder={adapted['decoder']}"
        )
    if summary["synthetic"]:
        report.append("The signal was synthetic.")
    return report
