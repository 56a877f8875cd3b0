"""`bcibench live`: decode a signal as it arrives, through a window that slides over it.

A decoder is a trained model with its preprocessing. A session here is one use of this command, and it joins
three parts from `bcibench.live`:

- a source gives chunks of samples: a Lab Streaming Layer (LSL) stream, a BrainFlow board, a simulated
  person, or a recording that is replayed;
- an engine preprocesses the chunks and runs the decoder every few samples;
- sinks receive the predictions or the signal, and write them to files, to LSL or to the terminal.

This file chooses those parts from the user's options and runs the session. Afterwards it scores the
predictions against the source's markers, if there were any, and records the outcome. A marker is an event in
the source, and a cue is a marker that belongs to one of the decoder's classes. A decision is a class whose
smoothed probability has stayed above a threshold for a while; `DecisionRule` has the options for that.
"""

import functools
import logging
import sys
from pathlib import Path
from typing import Any, Literal, Self, cast

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from bcibench.data.channels import find_channels
from bcibench.data.cleaning import set_bad_channels
from bcibench.data.datasets.option_types import Names
from bcibench.data.recording import Event, Recording
from bcibench.decoder.adaptation import choose_online_lr, has_running_step, name_whole_session_steps
from bcibench.decoder.decoder import Decoder
from bcibench.errors import InputError, listing
from bcibench.evaluation.class_order import warn_of_cue_order
from bcibench.live.adapting_engine import AdaptingEngine, save_adapted_decoder
from bcibench.live.decisions import DecisionRule
from bcibench.live.engine import Engine, make_causal
from bcibench.live.scoring import CuedTrial, make_task_trials, read_log, score_log
from bcibench.live.session import Sink, run_session
from bcibench.live.simulated_person import SimulatedPerson
from bcibench.live.sinks import PredictionLog, Recorder, TerminalBars
from bcibench.live.source import Replay, SignalSource
from bcibench.preprocessing.interpolation import Interpolate
from bcibench.reports.live_plots import plot_live
from bcibench.reports.result import Result
from bcibench.reports.run_report import write_result
from bcibench.tracking.runs import start_run_under_training
from bcibench.training.devices import configure_computation
from bcibench.workflows.decoder_lookup import LoadedDecoder
from bcibench.workflows.live_summary import (
    LiveSummary,
    format_live_report,
    log_live_summary,
    select_main_figures,
)
from bcibench.workflows.options import DecoderOptions
from bcibench.workflows.output import build_result, list_plot_files, make_output_folder, warn
from bcibench.workflows.source_options import DEMO_STREAM, SourceOptions

# How long stream=demo looks for a real LSL stream of that name, before it simulates a person.
_DEMO_SEARCH_SECONDS = 1

log = logging.getLogger(__name__)


class LiveOptions(DecoderOptions, SourceOptions, DecisionRule):
    """The options of `live`."""

    input: str | None = None
    """A recording to replay, in place of a stream or a board."""
    step: PositiveInt = 8
    """The number of samples from one prediction to the next, at the source's sampling rate."""
    speed: PositiveFloat | Literal["max", "real"] = "max"
    """How fast to replay: `max` is as fast as possible, `real` is real time, and a number is so many times
    real time."""
    chunk: PositiveInt | None = None
    """How many samples to replay at a time. With null it is 32 at speed=max, and otherwise 1. A replay that
    has fallen behind the clock gives all the samples that are due."""
    bad_channels: Names = ()
    """Electrodes that are bad in this session, for a decoder with `preprocessing=interpolate` to replace."""
    markers: str | None = None
    """The name of an LSL stream of markers, which are used for scoring and are saved with the signal."""
    publish: bool | None = None
    """Publish the probabilities and decisions as LSL streams. With null they are published when listening
    to a stream or a board, but not during a replay."""
    outlet: str = "bcibench"
    """The start of the published streams' names, which are OUTLET-probabilities and OUTLET-decisions."""
    save: bool = False
    """Save the received signal and its markers as heard_raw.fif, which `finetune` accepts."""
    duration: PositiveFloat | None = None
    """Stop after so many seconds of signal; null to go on until the file ends or Ctrl-C is pressed."""
    max_lag: PositiveFloat = 0.6
    """If more than so many seconds of signal are waiting to be decoded, skip to the newest window. A replay
    at speed=max never skips."""
    runtime: Literal["auto", "pytorch", "onnxruntime", "tensorrt"] = "auto"
    """The library that executes a network. `auto` is TensorRT if it works here, and otherwise ONNX Runtime;
    it is PyTorch if the network learns online or cannot be exported to ONNX."""
    allow_noncausal: bool = False
    """Accept a decoder whose preprocessing needs future samples, such as a zero-phase filter. That step is
    then only approximated."""
    online_lr: NonNegativeFloat | None = None
    """The learning rate at which the decoder learns from each marked trial, after predicting that trial; 0
    for no learning. With null it is the training.online_lr that was saved with the decoder, which usually
    means no learning."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        """Require exactly one source, and refuse a stream of markers together with a board."""
        named_sources = [name for name in (self.input, self.stream, self.board) if name is not None]
        if len(named_sources) != 1:
            raise ValueError("Give either input=FILE or stream=NAME, or else board=NAME.")
        if self.board and self.markers:
            raise ValueError("markers= goes with an LSL stream. To cue a board, use `bcibench calibrate`.")
        return self

    def unused_options(self) -> dict[str, str]:
        """Add the options that apply only to a replay, only to a stream, or only to publishing."""
        reasons = super().unused_options()
        if self.input is None:
            reasons |= dict.fromkeys(["speed", "chunk"], "a stream sets its own pace")
        else:
            stream_options = ["markers", "timeout", "gap"]
            reasons |= dict.fromkeys(stream_options, "it is for a stream, and this is a replay")
            if self.speed == "max":
                reasons["max_lag"] = "a replay at full speed never falls behind; add speed=real"
        if not self._publishes:
            reasons["outlet"] = "nothing is published; add publish=true"
        return reasons

    @property
    def _publishes(self) -> bool:
        """Whether the predictions are published over LSL. By default a replay does not publish them."""
        if self.publish is None:
            return self.input is None
        return self.publish


def decode_live(loaded: LoadedDecoder, options: LiveOptions, recording: Recording | None = None) -> Result:
    """Run a live session, and return its scores and predictions.

    `recording` is for Python callers whose `input` is in memory and not in a file.
    """
    out = make_output_folder(options.out, "live")
    summary, _ = run_tracked_session(loaded, options, out, recording)
    table = [select_main_figures(summary)]
    predictions = read_log(out / "predictions.csv")
    return build_result(out, format_live_report(summary), table, list_plot_files(out), predictions)


def run_tracked_session(
    found: LoadedDecoder, options: LiveOptions, out: Path, recording: Recording | None = None
) -> tuple[dict[str, Any], list[CuedTrial]]:
    """Run one session, and record it in the folder `out` and in MLflow.

    `found` is the loaded decoder, with the id of the MLflow run that trained it. The session's own run is
    filed under that one, if MLflow has it. Returns the content of result.json, whose keys `LiveSummary`
    explains, and the trials that the source's markers defined.
    """
    # This refuses preprocessing that needs future samples, unless `allow_noncausal` accepts an approximation.
    decoder, warnings = make_causal(found.decoder, options.allow_noncausal)
    source_name = options.stream or options.board or Path(str(options.input)).name
    with (
        start_run_under_training(f"live: {source_name}", "live", found.run_id) as run,
        configure_computation(threads=1),
    ):
        source, preview = _open_source(found, options, recording)
        sfreq = source.layout.sfreq
        trained_on_input_warnings = decoder.seen_warning(preview)
        # `take_channels` and `cues` are checks before the session starts. They raise if the channels, the
        # sampling rate or the classes in `events=` do not fit the decoder.
        picked = decoder.take_channels(_add_bad_channels(preview, decoder, options.bad_channels))
        warnings += [*picked.warnings, *trained_on_input_warnings]
        decoder.cues(preview, options.events)
        warn(warnings)

        engine = _make_engine(decoder, options, source, preview)
        engine.set_signal_steps(set_bad_channels(decoder.signal_steps, picked))
        log.info("Decoding every %d samples with %s.", options.step, engine.runtime)
        live_option_names = set(LiveOptions.model_fields) - set(DecoderOptions.model_fields)
        run.params({**options.model_dump(include=live_option_names), "runtime": engine.runtime})

        sinks = _make_sinks(options, source, decoder.classes, out)
        decision_rule: DecisionRule = options  # LiveOptions inherits its fields
        counts = run_session(source, engine, decision_rule, sinks, options.duration, options.max_lag)
        if not counts.n_predictions and not counts.stopped_by_user:
            raise InputError(
                f"{source.origin} gave no unbroken window as long as the decoder's. Give it more signal, "
                "or a smaller step."
            )

        # `cues` takes a recording, so the markers that the source has received are put into the preview.
        cues = decoder.cues(preview.changed(events=tuple(source.events)), options.events)
        window_end = decoder.window[1]  # in seconds after the cue
        trials = make_task_trials(cues, sfreq, window_end)  # one for each cue, except those of a class "rest"
        predictions = read_log(out / "predictions.csv")
        scores = {}
        if len(predictions):
            scores = score_log(
                predictions,
                trials,
                decoder.classes,
                options.step / sfreq,
                window_end,
                engine.lookahead_seconds,
            )
        if source.events and not cues:
            marker_names = listing({event.name for event in source.events})
            warning = f"Not scored: no marker ({marker_names}) belongs to a class. Map them with events=."
            warnings.append(warning)
            warn([warning])
        if choose_online_lr(decoder, options.online_lr):
            order_warnings = warn_of_cue_order([cue.name for cue in cues])
            warnings += order_warnings
            warn(order_warnings)

        summary: LiveSummary = {
            "run_id": run.id,
            "classes": decoder.classes,
            "runtime": engine.runtime,
            "n_samples": counts.n_samples,
            "n_predictions": counts.n_predictions,
            "n_stalls": counts.n_stalls,
            "decoding_seconds": counts.decoding_seconds,
            "stopped_by_user": counts.stopped_by_user,
            "n_skipped": engine.n_skipped,
            "n_breaks": engine.n_breaks,
            "sfreq": sfreq,
            "step": options.step,
            "lookahead_ms": 1e3 * engine.lookahead_seconds,
            "delay_p50_ms": counts.delay_ms(0.5),
            "delay_p99_ms": counts.delay_ms(0.99),
            **cast(LiveSummary, scores),
            "trained_on_input": bool(trained_on_input_warnings),
            "warnings": warnings,
            "synthetic": source.is_synthetic,
        }
        if isinstance(engine, AdaptingEngine):
            # With this hash of a replayed signal, the saved decoder knows that it has learnt from it.
            recording_digest = preview.digest() if isinstance(source, Replay) else None
            summary["adapted"] = save_adapted_decoder(engine, out / "adapted", recording_digest)
        if len(predictions):
            plot_live(predictions, trials, decoder.classes, scores, out / "plots")
        write_result(out, summary)
        log_live_summary(run, summary)
        run.files(out / "result.json", out / "predictions.csv", out / "plots", out / "adapted")
    return dict(summary), trials


def _add_bad_channels(preview: Recording, decoder: Decoder, names: tuple[str, ...]) -> Recording:
    """Mark as bad the channels that the option `bad_channels` names."""
    if names and not any(isinstance(step, Interpolate) for step in decoder.signal_steps):
        raise InputError(
            "bad_channels: the decoder has no step that replaces them. Train it with interpolate as the "
            "first step of its preprocessing, or leave bad_channels out."
        )
    rows = find_channels(names, preview.channels, f"bad_channels: {preview.origin}")
    return preview.changed(bad_channels=(*preview.bad_channels, *(preview.channels[row] for row in rows)))


def _open_source(
    loaded: LoadedDecoder, options: LiveOptions, recording: Recording | None
) -> tuple[SignalSource, Recording]:
    """Open the source that the options name. Returns it, and a preview of its signal to check.

    The preview of a replay is the whole recording. That of any other source is a short stretch of its signal,
    which the source keeps as `sample`. With stream=demo, a person is simulated unless `markers=` is given or
    a real LSL stream of that name is found.
    """
    if options.stream == DEMO_STREAM and not options.markers:
        from bcibench.live.lsl import open_inlet

        if open_inlet(DEMO_STREAM, _DEMO_SEARCH_SECONDS) is None:
            expected_layout = loaded.decoder.source  # the channels and the sampling rate that it takes
            person = options.simulate_person(loaded.decoder.classes, expected_layout, cues_itself=True)
            return person, person.sample
    if options.input is None:
        amplifier = options.open_amplifier(
            read_options=options.reading(loaded), marker_stream=options.markers
        )
        return amplifier, amplifier.sample

    if recording is None:
        recording = options.read_input(loaded, options.input)
    if options.speed == "max":
        speed = None
    elif options.speed == "real":
        speed = 1.0
    else:
        speed = options.speed
    return Replay(recording, speed, options.chunk), recording


def _make_engine(decoder: Decoder, options: LiveOptions, source: SignalSource, preview: Recording) -> Engine:
    """Make an engine that adapts the decoder after each trial if that is called for, or else a plain one.

    A decoder adapts if it learns from labels (`online_lr`), or if it has a preprocessing step such as
    `running_align`, which updates itself from each trial. Such a step does not make it adapt if it also has
    one such as `align`, which needs a whole session's trials at once.
    """
    sfreq = source.layout.sfreq
    online_lr = choose_online_lr(decoder, options.online_lr)
    updates_steps = has_running_step(decoder) and not name_whole_session_steps(decoder.steps)
    if not online_lr and not updates_steps:
        return Engine(decoder, sfreq, options.step, options.runtime)

    # The engine asks for the cues with every chunk. The cache has them matched to classes again only when
    # a marker has arrived.
    @functools.lru_cache(maxsize=1)
    def match_first_markers(n_markers: int) -> list[Event]:
        return decoder.cues(preview.changed(events=tuple(source.events[:n_markers])), options.events)

    def get_cues_so_far() -> list[Event]:
        return match_first_markers(len(source.events))

    has_marked_trials = options.markers or isinstance(source, SimulatedPerson) or get_cues_so_far()
    if has_marked_trials:
        return AdaptingEngine(decoder, sfreq, options.step, options.runtime, get_cues_so_far, online_lr)
    if options.online_lr:
        raise InputError(
            f"online_lr learns from marked trials, and {source.origin} has none. Give markers= or events=."
        )
    # Without markers there are no labels, so an online_lr that was saved with the decoder is dropped.
    # Successive windows take the place of trials.
    return AdaptingEngine(decoder, sfreq, options.step, options.runtime)


def _make_sinks(
    options: LiveOptions, source: SignalSource, classes: tuple[str, ...], out: Path
) -> list[Sink]:
    """Make the receivers of the session's output. Raises rather than overwrite an earlier recording."""
    # The sinks write to files with ".partial" in their names until their session has ended.
    crash_file = next(out.glob("*.partial*"), None)
    if crash_file is not None:
        raise InputError(
            f"{crash_file} is what a crashed session left, and would be lost. Choose another out."
        )
    sinks: list[Sink] = []
    if options.save:
        recording_path = out / "heard_raw.fif"
        if recording_path.exists():
            raise InputError(
                f"{recording_path} exists, and a recording is never replaced. Choose another out."
            )
        sinks.append(Recorder(recording_path, source))
    if options._publishes:
        from bcibench.live.lsl import LslPublisher

        sinks.append(LslPublisher(options.outlet, classes))
    sinks.append(PredictionLog(out / "predictions.csv", classes))
    if sys.stderr.isatty():
        sinks.append(TerminalBars(classes))
    return sinks
