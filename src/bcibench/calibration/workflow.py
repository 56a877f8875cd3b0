"""Running one session of `bcibench calibrate`, from opening the headset to the final report.

In a session, a person uses a local web page to record cued trials, train a decoder (a model with its
preprocessing) on them, and practise with its feedback. The session's settings and scores so far are in
`folder.notes`, and its `summary` becomes result.json; records.py lists the keys of both. A `run` here is the
session's record in MLflow.

Three kinds of thread share the work. The web server's threads talk to the page. A listening thread takes the
signal and carries out the page's commands (`session.py`). The main thread, which is in this file, trains
whenever the person asks for it, so that the listening thread need not stop for that.
"""

import logging
import shlex
import threading
import time
import webbrowser
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from bcibench.calibration.folder import SessionFolder
from bcibench.calibration.options import CalibrateOptions
from bcibench.calibration.records import CalibrationSummary, DecoderScores
from bcibench.calibration.server import PageServer
from bcibench.calibration.session import CalibrationSession
from bcibench.calibration.training import CalibrationTrainer
from bcibench.calibration.verdicts import score_feedback
from bcibench.decoder.decoder import Decoder
from bcibench.errors import InputError
from bcibench.live.amplifier import Amplifier
from bcibench.live.simulated_person import SimulatedPerson
from bcibench.reports.result import Report, Result
from bcibench.reports.run_report import write_result
from bcibench.tracking.mlflow_model import log_model
from bcibench.tracking.runs import Run, start_tracked_run
from bcibench.training.devices import configure_computation
from bcibench.utils.processes import Terminated
from bcibench.workflows.output import build_result, make_output_folder, warn
from bcibench.workflows.source_options import DEMO_STREAM

# This is stored as "config" in result.json. `make_output_folder` warns that results will be replaced if their
# config differs from the new one. This one never differs, so continuing a session gives no such warning.
_CONFIG = {"command": "calibrate"}
_TRACKED_OPTIONS = {"stream", "board", "decoder", "trials", "feedback_trials", "cue_seconds", "online_lr"}
log = logging.getLogger(__name__)


def calibrate(
    options: CalibrateOptions,
    starting_decoder: Decoder | None,
    overrides: Sequence[str],
    config_dirs: Sequence[Path],
) -> Result:
    """Serve the page until the person finishes or Ctrl-C is pressed, and return the session's scores.

    `starting_decoder` is a trained decoder to start from, or None to train from scratch. `overrides` are
    the settings for the training, such as "model=csp_lda", and `config_dirs` the user's folders of configs.
    If `options.out` holds an earlier session, that one is continued, or refused if its classes, window or
    kind of signal differ.
    """
    trainer = CalibrationTrainer(starting_decoder, overrides, config_dirs, options.online_lr)
    if starting_decoder:
        classes, window = starting_decoder.classes, starting_decoder.window
    else:
        classes, window = options.classes, options.window

    with ExitStack() as cleanup:
        page = cleanup.enter_context(closing(PageServer(options.port)))
        source = cleanup.enter_context(closing(_open_source(options, classes, starting_decoder)))
        out = make_output_folder(options.out, "calibrate", _CONFIG)
        try:
            cleanup.enter_context(FileLock(out / ".lock", blocking=False))
        except Timeout:
            raise InputError(f"out: a session is running in {out}. End it, or choose another out.") from None
        trainer.check_fits_source(source.layout, classes, window)

        folder = SessionFolder(out, source.layout, classes, window, source.is_synthetic)
        session = CalibrationSession(source, folder, options, page)
        if "training" in folder.notes:  # a continued session that has trained a decoder already
            session.post("trained", trained=trainer.load_earlier_decoder(folder), is_new=False)

        run_name = f"calibrate: {options.stream or options.board}"
        run = cleanup.enter_context(start_tracked_run(run_name, "calibrate", options.tracking))
        tracked_options = options.model_dump(include=_TRACKED_OPTIONS)
        run.params({**tracked_options, "classes": classes, "window": window, "out": out})
        run.tags({"synthetic": str(folder.synthetic).lower()})

        log.info(
            "Open %s\nIf the session is cut short, go on with the same command and out=%s",
            page.url,
            shlex.quote(str(out)),
        )
        if options.browser:
            threading.Thread(target=webbrowser.open, args=(page.url,), daemon=True).start()
        with configure_computation(threads=1):  # for PyTorch and BLAS
            tracking = {"experiment": options.tracking.experiment, "parent": run.id}
            _run_until_finished(session, trainer, tracking)

        summary = _summarise(session, run.id)
        _save_and_track(summary, out, run)
    return build_result(out, _make_report(summary, out), [_headline_numbers(summary)])


def _open_source(
    options: CalibrateOptions, classes: Sequence[str], starting_decoder: Decoder | None
) -> Amplifier | SimulatedPerson:
    """Open the LSL stream, BrainFlow board or simulated person that the options name.

    If there is a starting decoder, a simulated person gets the channels and rate that it expects, and a
    real source is refused unless it has them.
    """
    if options.stream == DEMO_STREAM:
        expected_layout = starting_decoder.source if starting_decoder else None
        return options.simulate_person(classes, expected_layout)
    amplifier = options.open_amplifier(options.read_options())
    if starting_decoder:
        try:
            first_signal = amplifier.sample
            warn(starting_decoder.take_channels(first_signal).warnings)
        except InputError:
            amplifier.close()
            raise
    return amplifier


def _run_until_finished(
    session: CalibrationSession, trainer: CalibrationTrainer, tracking: dict[str, Any]
) -> None:
    """Start the listening thread, and train whenever it asks, until the person finishes.

    `tracking` names the MLflow `experiment`, and the `parent` run, under which a training is filed.
    """
    listener = threading.Thread(target=session.listen, daemon=True)
    listener.start()
    try:
        with suppress(KeyboardInterrupt, Terminated):  # Ctrl-C and SIGTERM end a session normally
            while True:
                job = session.jobs.get()
                if job == "finish":
                    break
                if isinstance(job, BaseException):
                    raise job
                try:
                    session.post("trained", trained=trainer.train(session.folder, tracking))
                except Exception as error:  # the recordings stay usable, and the person may go on
                    log.warning("Training failed: %s", error)
                    session.post("trained", trained=None, problem=f"Training failed. {error}")
    finally:
        session.post("stop")
        listener.join()
        session.page.dismiss_tab(f"The session has ended. Its files are in {session.folder.out}.")
        time.sleep(0.1)  # so that this message reaches the page before the server closes


def _summarise(session: CalibrationSession, run_id: str | None) -> CalibrationSummary:
    """Gather the content of result.json from a session that has ended."""
    folder = session.folder
    delays = np.array(session.delays)
    earlier_scores: list[DecoderScores] = [
        {**decoder_notes, "feedback": score_feedback(decoder_notes["feedback"])}
        for decoder_notes in folder.notes.get("earlier", [])
    ]
    return {
        "run_id": run_id,
        "config": _CONFIG,
        "classes": list(folder.classes),
        "synthetic": folder.synthetic,
        "n_cues": sum(folder.count_cues().values()),
        "training": folder.notes.get("training"),
        "feedback": score_feedback(folder.notes.get("feedback", [])),
        "earlier": earlier_scores,
        "n_drawn": len(delays),
        "delay_p50_ms": float(np.percentile(delays, 50)) if len(delays) else None,
        "delay_p99_ms": float(np.percentile(delays, 99)) if len(delays) else None,
    }


def _save_and_track(summary: CalibrationSummary, out: Path, run: Run) -> None:
    """Write result.json, and log the scores and decoders to MLflow.

    The person's recordings are not logged, since an MLflow store may be shared.
    """
    write_result(out, summary)
    run.metrics(_headline_numbers(summary))
    if summary["training"]:
        log_model(run, out / "decoder", f"{summary['training']['n_trials']} trials of a calibration")
    run.files(out / "result.json", out / "session.json", out / "decoder", out / "adapted")


def _headline_numbers(summary: CalibrationSummary) -> dict[str, float | None]:
    """The numbers that become the MLflow run's metrics, and the one row of the Result's table."""
    training = summary["training"]
    feedback = summary["feedback"]
    return {
        "accuracy": training["accuracy"] if training else None,
        "feedback_accuracy": feedback["accuracy"] if feedback else None,
        "n_cues": summary["n_cues"],
        "delay_p50_ms": summary["delay_p50_ms"],
        "delay_p99_ms": summary["delay_p99_ms"],
    }


def _make_report(summary: CalibrationSummary, out: Path) -> Report:
    """Write the text for the terminal: the number of trials, and the decoders' scores, oldest first.

    A decoder that was replaced without any feedback trials is not in the summary, and so is left out.
    """
    synthetic_remark = " (synthetic)" if summary["synthetic"] else ""
    report: Report = [f"{summary['n_cues']} cued trials{synthetic_remark}."]
    for decoder_scores in [*summary["earlier"], summary]:
        training = decoder_scores["training"]
        if training:
            score = f"{training['accuracy']:.0%} of {training['n_trials']} trials correct {training['how']}"
            report.append(f"Training: {score}. {training['verdict']}")
        feedback = decoder_scores["feedback"]
        if feedback:
            score = f"{feedback['accuracy']:.0%} of {feedback['n_trials']} new cues correct"
            report.append(f"Feedback: {score}. {feedback['verdict']}")
    if summary["n_cues"]:
        config_dir = shlex.quote(str(out / "conf"))
        report.append(
            f"To try other models: bcibench run --config-dir {config_dir} dataset=session "
            "protocol=within_subject"
        )
    return report
