"""One session from start to end. The main thread trains, while another listens."""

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
from bcibench.calibration.server import Page
from bcibench.calibration.session import Session
from bcibench.calibration.training import Trainer
from bcibench.calibration.verdicts import judged_feedback
from bcibench.decoder.decoder import Decoder
from bcibench.errors import InputError
from bcibench.live.amplifier import Amplifier
from bcibench.live.simulated_person import Person
from bcibench.reports.result import Report, Result
from bcibench.reports.run_report import write_result
from bcibench.tracking.mlflow_model import log_model
from bcibench.tracking.runs import Run, tracked
from bcibench.training.devices import computing
from bcibench.utils.processes import Terminated
from bcibench.workflows.listening import DEMO
from bcibench.workflows.output import output_folder, result_in, warn

_CONFIG = {"command": "calibrate"}  # by which a session that goes on is no stranger to its folder
log = logging.getLogger(__name__)


def calibrate(
    options: CalibrateOptions, given: Decoder | None, overrides: Sequence[str], config_dirs: Sequence[Path]
) -> Result:
    """Serve the page until the person finishes, or Ctrl-C. `overrides` are those for `run`."""
    trainer = Trainer(given, overrides, config_dirs, options.online_lr)
    classes, window = (given.classes, given.window) if given else (options.classes, options.window)
    with ExitStack() as stack:
        page = stack.enter_context(closing(Page(options.port)))
        source = stack.enter_context(closing(_open(options, classes, given)))
        out = output_folder(options.out, "calibrate", _CONFIG)
        try:
            stack.enter_context(FileLock(out / ".lock", blocking=False))
        except Timeout:
            raise InputError(f"out: a session is running in {out}. End it, or choose another out.") from None
        trainer.check(source.layout, classes, window)
        folder = SessionFolder(out, source.layout, classes, window, source.is_synthetic)
        session = Session(source, folder, options, page)
        if "training" in folder.notes:
            session.post("trained", trained=trainer.resumed(folder), is_new=False)
        run = stack.enter_context(
            tracked(f"calibrate: {options.stream or options.board}", "calibrate", options.tracking)
        )
        shown = {"stream", "board", "decoder", "trials", "feedback_trials", "cue_seconds", "online_lr"}
        run.params({**options.model_dump(include=shown), "classes": classes, "window": window, "out": out})
        run.tags({"synthetic": str(folder.synthetic).lower()})
        log.info(
            "Open %s\nIf the session is cut short, go on with the same command and out=%s",
            page.url,
            shlex.quote(str(out)),
        )
        if options.browser:
            threading.Thread(target=webbrowser.open, args=(page.url,), daemon=True).start()
        with computing(1):
            _serve(session, trainer, {"experiment": options.tracking.experiment, "parent": run.id})
        facts = _record(session, run)
    return result_in(out, _report(facts, out), [_scores(facts)])


def _open(options: CalibrateOptions, classes: Sequence[str], given: Decoder | None) -> Amplifier | Person:
    if options.stream == DEMO:
        return options.simulate_person(classes, given.source if given else None)
    source = options.open_amplifier(options.read_options())
    try:
        warn(given.take_channels(source.sample).warnings if given else ())
    except InputError:
        source.close()
        raise
    return source


def _serve(session: Session, trainer: Trainer, tracking: dict[str, Any]) -> None:
    listener = threading.Thread(target=session.listen, daemon=True)
    listener.start()
    try:
        with suppress(KeyboardInterrupt, Terminated):
            while (job := session.jobs.get()) != "finish":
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
        session.page.dismiss(f"The session has ended. Its files are in {session.folder.out}.")
        time.sleep(0.1)  # for the page to hear it


def _record(session: Session, run: Run) -> dict[str, Any]:
    folder, delays = session.folder, np.array(session.delays)
    facts: dict[str, Any] = {
        "run_id": run.id,
        "config": _CONFIG,
        "classes": folder.classes,
        "synthetic": folder.synthetic,
        "n_cues": sum(folder.count_cues().values()),
        "training": folder.notes.get("training"),
        "feedback": judged_feedback(folder.notes.get("feedback", [])),
        "earlier": [
            {**each, "feedback": judged_feedback(each["feedback"])}
            for each in folder.notes.get("earlier", [])
        ],
        "n_drawn": len(delays),
        **{f"delay_p{q}_ms": float(np.percentile(delays, q)) if len(delays) else None for q in (50, 99)},
    }
    write_result(folder.out, facts)
    run.metrics(_scores(facts))
    if facts["training"]:
        log_model(run, folder.out / "decoder", f"{facts['training']['n_trials']} trials of a calibration")
    run.files(*(folder.out / name for name in ("result.json", "session.json", "decoder", "adapted")))
    return facts


def _scores(facts: dict[str, Any]) -> dict[str, Any]:
    training, feedback = facts["training"] or {}, facts["feedback"] or {}
    scores = {"accuracy": training.get("accuracy"), "feedback_accuracy": feedback.get("accuracy")}
    return scores | {key: facts[key] for key in ("n_cues", "delay_p50_ms", "delay_p99_ms")}


def _report(facts: dict[str, Any], out: Path) -> Report:
    report: Report = [f"{facts['n_cues']} cued trials{' (synthetic)' if facts['synthetic'] else ''}."]
    for each in [*facts["earlier"], facts]:
        if training := each["training"]:
            score = f"{training['accuracy']:.0%} of {training['n_trials']} trials correct {training['how']}"
            report.append(f"Training: {score}. {training['verdict']}")
        if feedback := each["feedback"]:
            score = f"{feedback['accuracy']:.0%} of {feedback['n_trials']} new cues correct"
            report.append(f"Feedback: {score}. {feedback['verdict']}")
    if facts["n_cues"]:
        conf = shlex.quote(str(out / "conf"))
        report.append(
            f"To try other models: bcibench run --config-dir {conf} dataset=session protocol=within_subject"
        )
    return report
