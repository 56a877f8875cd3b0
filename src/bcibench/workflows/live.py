"""Decode a replayed recording, or a Lab Streaming Layer stream, through a sliding window."""

import functools
import logging
import sys
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from bcibench.data.recording import Event, Recording
from bcibench.decoder.adaptation import follows, learning_rate, looks_at_whole_sessions
from bcibench.decoder.decoder import Decoder
from bcibench.errors import InputError, listing
from bcibench.live.adapting_engine import FollowingEngine, save_adapted
from bcibench.live.decisions import DecisionRule
from bcibench.live.engine import Engine, made_causal
from bcibench.live.scoring import Trial, read_log, score_log, task_trials
from bcibench.live.session import Sink, run_session
from bcibench.live.simulated_person import Person
from bcibench.live.sinks import Bars, Log, Recorder
from bcibench.live.source import Replay, SignalSource
from bcibench.reports.live_plots import plot_live
from bcibench.reports.result import Report, Result
from bcibench.reports.run_report import write_result
from bcibench.tracking.runs import tracked_beside
from bcibench.training.devices import computing
from bcibench.workflows.decoder_lookup import LoadedDecoder
from bcibench.workflows.listening import DEMO, SourceOptions
from bcibench.workflows.options import DecoderOptions
from bcibench.workflows.output import output_folder, plots_in, result_in, warn

log = logging.getLogger(__name__)
_SHOWN = {
    "accuracy": "accuracy at the trained instant: {:.1%}",
    "accuracy_through_trial": "accuracy from 1 s to the trial's end: {:.1%}",
    "accuracy_in_rest": "accuracy in rest: {:.1%}",
    "share_decided_correctly": "trials with a correct decision: {:.1%}",
    "seconds_to_correct_decision": "median time to it: {:.2f} s",
    "false_activations_per_minute": "false activations a minute in rest: {:.1f}",
    "delay_p50_ms": "processing delay per chunk, p50: {:.2f} ms",
    "delay_p99_ms": "processing delay per chunk, p99: {:.2f} ms",
}


class LiveOptions(DecoderOptions, SourceOptions, DecisionRule):
    """The options of `live`."""

    input: str | None = None
    """A recording to replay."""
    step: PositiveInt = 8
    """Samples between predictions."""
    speed: PositiveFloat | Literal["max", "real"] = "max"
    """Replay as fast as possible, in real time, or at so many times real time."""
    chunk: PositiveInt | None = None
    """Replay so many samples at a time; null for 32, or what is due by the clock."""
    markers: str | None = None
    """The name of an LSL stream of markers, for scoring and saving."""
    publish: bool | None = None
    """Publish probabilities and decisions over LSL; null for only when listening to a stream or a board."""
    outlet: str = "bcibench"
    """The published streams are OUTLET-probabilities and OUTLET-decisions."""
    save: bool = False
    """Save what was heard, with markers, as heard_raw.fif, which `finetune` accepts."""
    duration: PositiveFloat | None = None
    """Stop after so many seconds; null for the file's end, or Ctrl-C."""
    max_lag: PositiveFloat = 0.6
    """If over so many seconds of signal are waiting, skip to the newest window."""
    runtime: Literal["auto", "pytorch", "onnxruntime", "tensorrt"] = "auto"
    """`auto` is TensorRT if present, else ONNX Runtime."""
    allow_noncausal: bool = False
    """Run a decoder that was trained with a non-causal step, approximately."""
    online_lr: NonNegativeFloat | None = None
    """Learn at this rate from each marked trial once it is scored; null as in training, 0 not at all."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(each is not None for each in (self.input, self.stream, self.board)) != 1:
            raise ValueError("Give either input=FILE or stream=NAME, or else board=NAME.")
        if self.board and self.markers:
            raise ValueError("markers= goes with an LSL stream. To cue a board, use `bcibench calibrate`.")
        return self

    def unused_options(self) -> dict[str, str]:
        unused = super().unused_options()
        if self.input is None:
            unused |= dict.fromkeys(["speed", "chunk"], "a stream sets its own pace")
        else:
            unused |= dict.fromkeys(["markers", "timeout", "gap"], "it is for a stream, and this is a replay")
            if self.speed == "max":
                unused["max_lag"] = "a replay at full speed never falls behind; add speed=real"
        if not self._publishes:
            unused["outlet"] = "nothing is published; add publish=true"
        return unused

    @property
    def _publishes(self) -> bool:
        return self.input is None if self.publish is None else self.publish


def _open(
    found: LoadedDecoder, options: LiveOptions, recording: Recording | None
) -> tuple[SignalSource, Recording]:
    """The source, and a stretch of its signal to check."""
    if options.stream == DEMO and not options.markers:
        from bcibench.live.lsl import open_inlet

        if open_inlet(DEMO, 1) is None:  # a real stream may have that name
            person = options.simulate_person(found.decoder.classes, found.decoder.source, cues_itself=True)
            return person, person.sample
    if options.input is None:
        stream = options.open_amplifier(options.reading(found), options.markers)
        return stream, stream.sample
    recording = recording or options.read_input(found, str(options.input))
    speed = {"max": None, "real": 1.0}[options.speed] if isinstance(options.speed, str) else options.speed
    return Replay(recording, speed, options.chunk), recording


def _sinks(options: LiveOptions, source: SignalSource, classes: tuple[str, ...], out: Path) -> list[Sink]:
    sinks: list[Sink] = []
    for partial in out.glob("*.partial*"):
        raise InputError(f"{partial} is what a crashed session left, and would be lost. Choose another out.")
    if options.save:
        if (out / "heard_raw.fif").exists():
            raise InputError(
                f"{out / 'heard_raw.fif'} exists, and a recording is never replaced. Choose another out."
            )
        sinks.append(Recorder(out / "heard_raw.fif", source))
    if options._publishes:
        from bcibench.live.lsl import Publisher

        sinks.append(Publisher(options.outlet, classes))
    sinks.append(Log(out / "predictions.csv", classes))
    if sys.stderr.isatty():
        sinks.append(Bars(classes))
    return sinks


def _engine(decoder: Decoder, options: LiveOptions, source: SignalSource, sample: Recording) -> Engine:
    sfreq, lr = source.layout.sfreq, learning_rate(decoder, options.online_lr)
    if not lr and (not follows(decoder) or looks_at_whole_sessions(decoder.steps)):
        return Engine(decoder, sfreq, options.step, options.runtime)

    @functools.lru_cache(1)
    def cues_among(count: int) -> list[Event]:
        return decoder.cues(sample.changed(events=tuple(source.events[:count])), options.events)

    is_cued = options.markers or isinstance(source, Person) or cues_among(len(source.events))
    if not is_cued and options.online_lr:
        raise InputError(
            f"online_lr learns from marked trials, and {source.origin} has none. Give markers= or events=."
        )
    cues = (lambda: cues_among(len(source.events))) if is_cued else None
    return FollowingEngine(decoder, sfreq, options.step, options.runtime, cues, lr if cues else None)


def decode(
    found: LoadedDecoder, options: LiveOptions, out: Path, recording: Recording | None = None
) -> tuple[dict[str, Any], list[Trial]]:
    """Run one tracked session into `out`. Returns result.json, and the trials that were scored."""
    decoder, warnings = made_causal(found.decoder, options.allow_noncausal)
    with (
        tracked_beside(
            f"live: {options.stream or options.board or Path(str(options.input)).name}", "live", found.run_id
        ) as run,
        computing(1),
    ):
        source, sample = _open(found, options, recording)
        seen = decoder.seen_warning(sample)
        warnings += [*decoder.take_channels(sample).warnings, *seen]
        decoder.cues(sample, options.events)
        warn(warnings)
        sfreq = source.layout.sfreq
        engine = _engine(decoder, options, source, sample)
        log.info("Decoding every %d samples with %s.", options.step, engine.runtime)
        run.params(
            {
                **options.model_dump(
                    include=set(LiveOptions.model_fields) - set(DecoderOptions.model_fields)
                ),
                "runtime": engine.runtime,
            }
        )
        tally = run_session(
            source,
            engine,
            options,
            _sinks(options, source, decoder.classes, out),
            options.duration,
            options.max_lag,
        )
        if not tally.n_predictions and not tally.stopped_by_user:
            raise InputError(
                f"{source.origin} gave no unbroken window as long as the decoder's. Give it more signal, "
                "or a smaller step."
            )

        cues = decoder.cues(sample.changed(events=tuple(source.events)), options.events)
        trials, rows = (
            task_trials(cues, sfreq, decoder.window[1]),
            read_log(out / "predictions.csv"),
        )
        scores = (
            score_log(rows, trials, decoder.classes, options.step / sfreq, decoder.window[1])
            if len(rows)
            else {}
        )
        if source.events and not cues:
            names = listing({event.name for event in source.events})
            warnings.append(f"Not scored: no marker ({names}) belongs to a class. Map them with events=.")
            warn(warnings[-1:])
        counts = {name: value for name, value in vars(tally).items() if name != "delays"}
        delays = {"delay_p50_ms": tally.delay_ms(0.5), "delay_p99_ms": tally.delay_ms(0.99)}
        facts = {
            "n_skipped": engine.n_skipped,
            "n_breaks": engine.n_breaks,
            "sfreq": sfreq,
            "step": options.step,
        }
        result = {
            "run_id": run.id,
            "classes": decoder.classes,
            "runtime": engine.runtime,
            **counts,
            **facts,
            **delays,
            **scores,
        }
        result |= {"trained_on_input": bool(seen), "warnings": warnings}
        result["synthetic"] = source.is_synthetic
        if isinstance(engine, FollowingEngine):
            heard = sample.digest() if isinstance(source, Replay) else None
            result["adapted"] = save_adapted(engine, out / "adapted", heard)
        if len(rows):
            plot_live(rows, trials, decoder.classes, scores, out / "plots")
        write_result(out, result)
        run.metrics({name: result.get(name) for name in _SHOWN})
        run.series(
            [
                (round(1e3 * t), {"accuracy_by_ms_since_cue": a})
                for t, a in scores.get("accuracy_over_time", [])
            ]
        )
        run.tags({key: str(result[key]).lower() for key in ("trained_on_input", "synthetic")})
        run.files(out / "result.json", out / "predictions.csv", out / "plots", out / "adapted")
    return result, trials


def live(found: LoadedDecoder, options: LiveOptions, recording: Recording | None = None) -> Result:
    """Decode a stream, or replay `recording` or else the file `options.input`."""
    out = output_folder(options.out, "live")
    facts, _ = decode(found, options, out, recording)
    scores = {key: facts[key] for key in _SHOWN if facts.get(key) is not None}
    report: Report = [
        f"{facts['n_predictions']} predictions over {facts['n_samples'] / facts['sfreq']:.1f} s, in "
        f"{facts['decoding_seconds']:.1f} s of decoding; {facts['n_skipped']} skipped, "
        f"{facts['n_breaks']} breaks, {facts['n_stalls']} stalls",
        "\n".join(_SHOWN[key].format(value) for key, value in scores.items()),
    ]
    if adapted := facts.get("adapted"):
        report.append(
            f"It adapted to {adapted['n_trials']} trials, and learnt from {adapted['n_labels']} labels. "
            f"To go on from there: decoder={adapted['decoder']}"
        )
    if facts["synthetic"]:
        report.append("The signal was synthetic.")
    return result_in(out, report, [scores], plots_in(out), read_log(out / "predictions.csv"))
