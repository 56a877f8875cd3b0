"""The four steps. One thread owns all of their state: it takes the page's commands between chunks."""

import queue
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bcibench.calibration.cues import Round, Timing
from bcibench.calibration.folder import SessionFolder
from bcibench.calibration.options import CalibrateOptions
from bcibench.calibration.server import Page
from bcibench.calibration.training import Trained
from bcibench.calibration.verdicts import judged_feedback
from bcibench.data.channels import find_channels
from bcibench.data.recording import Event
from bcibench.decoder.adaptation import follows, learning_rate
from bcibench.live.adapting_engine import FollowingEngine, save_adapted
from bcibench.live.amplifier import Amplifier
from bcibench.live.contact import contacts
from bcibench.live.simulated_person import Person
from bcibench.live.sinks import Recorder
from bcibench.live.source import Chunk

_SHOWN_SECONDS, _POINTS, _REDRAW_SECONDS = 4, 400, 0.1
_OUTPUTS_A_SECOND = 50


class Session:
    def __init__(
        self, source: Amplifier | Person, folder: SessionFolder, options: CalibrateOptions, page: Page
    ) -> None:
        self.source, self.folder, self.options, self.page = source, folder, options, page
        self.jobs: queue.Queue[str | BaseException] = queue.Queue()
        """For the main thread: `train`, `finish`, or what went wrong here."""
        self.delays: deque[float] = deque(maxlen=100_000)
        """From a sample's arrival until the page had drawn it, in ms."""
        self.trained: Trained | None = None
        self._sfreq = sfreq = source.layout.sfreq
        start, end = folder.window
        seconds = max(options.cue_seconds, end), options.pause_seconds, max(0, -start)
        self._timing = Timing(*(int(np.ceil(each * sfreq)) for each in seconds))
        self._rng = np.random.default_rng(options.seed)
        self._eeg = source.layout.rows("eeg")
        self._recent = np.empty((len(self._eeg), 0))
        self._round: Round | None = None
        self._recorder: Recorder | None = None
        self._engine: FollowingEngine | None = None
        self._step, self._message, self._is_training, self._is_lost = "signal", "", False, False
        self._now, self._drawn_at = 0, 0.0
        self._told: dict[str, Any] = {}
        self._unshown_since: float | None = None
        self._cues: list[Event] = []
        self._is_over = self._needs_restart = False
        self._size = self._before = 0
        if folder.notes.get("trials") != options.trials:
            folder.note(trials=options.trials, wanted=options.trials)
        self._counts = folder.count_cues()

    def listen(self) -> None:
        """Until `stop`."""
        try:
            busy = 0.0
            for chunk in self.source.chunks():
                began = time.monotonic()
                while not self.page.commands.empty():
                    name, values = self.page.commands.get()
                    self._commands()[name](**values)
                if self._is_over:
                    break
                self._hear(chunk, began - busy)  # it may have arrived while the last was being handled
                self._tell()
                busy = time.monotonic() - began
        except BaseException as error:
            self.jobs.put(error)
        finally:
            self._end_round()
            self.source.close()

    def post(self, name: str, **values: Any) -> None:
        """From another thread."""
        self.page.commands.put((name, values))

    def _commands(self) -> dict[str, Callable[..., None]]:
        return {
            "opened": self._opened,
            "step": self._go,
            "start": self._start,
            "drawn": self._drawn,
            "pause": self._pause,
            "more": self._more,
            "train": self._train,
            "delays": lambda ms: self.delays.extend(ms),
            "finish": self._finish,
            "trained": self._trained,
            "stop": lambda: setattr(self, "_is_over", True),
        }

    def _opened(self) -> None:
        self._told = {}
        self._pause()

    def _go(self, step: str) -> None:
        if not self._round and (step != "feedback" or self.trained):
            self._step, self._message = step, ""
            self._rest_engine()

    def _missing(self) -> dict[str, int]:
        """The cues that the round of this step still needs."""
        if self._step != "feedback":
            return {
                name: max(0, self.folder.notes["wanted"] - self._counts[name]) for name in self.folder.classes
            }
        each, labels = self.options.feedback_trials, [row["label"] for row in self._scored]
        rounds = min(labels.count(name) for name in self.folder.classes) // each + 1
        return {name: max(0, rounds * each - labels.count(name)) for name in self.folder.classes}

    @property
    def _scored(self) -> list[dict[str, Any]]:
        """The trials with feedback from the present decoder."""
        return list(self.folder.notes.get("feedback", []))

    def _start(self) -> None:
        ready = self._step in ("cues", "feedback") and not (self._round or self._is_training or self._is_lost)
        can_judge = self._recent.shape[1] >= self._sfreq
        if ready and can_judge and not {"good", "humming"} & {*contacts(self._recent, self._sfreq)}:
            self._message = "No electrode has a signal. Check them in the first step."
        elif ready and any(self._missing().values()):
            self._recorder = Recorder(self.folder.next_file(self._step), self.source)
            self._round, self._message = Round(self._missing(), self._timing, self._rng, self._now), ""
            whole = self.options.feedback_trials if self._step == "feedback" else self.folder.notes["wanted"]
            self._size = whole * len(self.folder.classes)
            self._before = self._size - len(self._round.waiting)

    def _drawn(self, number: int, at: float) -> None:
        if self._round and (
            cue := self._round.drawn(number, self.source.sample_number_ago(time.monotonic() - at))
        ):
            self.source.note_cue(cue)
            self._cues.append(cue)

    def _pause(self, why: str = "Paused. Every finished trial is saved.") -> None:
        if self._round:
            self._end_round()
            self._message = why

    def _end_round(self) -> None:
        """The recording ends here, and with it any trial under way, which thus does not count."""
        recorder, self._recorder, self._round = self._recorder, None, None
        self._cues = []
        if recorder:
            self._tell()
            recorder.close()
            self._counts = self.folder.count_cues()
        if recorder and (engine := self._engine) and (follows(engine.decoder) or engine.adapting.n_labels):
            save_adapted(engine, self.folder.out / "adapted")

    def _finish(self) -> None:
        self._message = "The session will end once the training has." if self._is_training else ""
        self.jobs.put("finish")

    def _more(self) -> None:
        if not self._round and not any(self._missing().values()):
            self.folder.note(wanted=self.folder.notes["wanted"] + self.options.trials)

    def _train(self) -> None:
        if not self._round and not self._is_training and self._can_train:
            self._is_training, self._message = True, ""
            self.jobs.put("train")

    @property
    def _can_train(self) -> bool:
        return min(self._counts[name] for name in self.folder.classes) >= 5

    def _trained(self, trained: Trained | None, problem: str = "", is_new: bool = True) -> None:
        self._is_training, self._message = False, problem
        if trained:
            if is_new:
                if self._scored:
                    past = {"training": self.folder.notes["training"], "feedback": self._scored}
                    self.folder.note(earlier=[*self.folder.notes.get("earlier", []), past])
                self.folder.note(training=trained.facts, feedback=[])
            self.trained, self._engine = trained, None
            self._rest_engine()

    def _rest_engine(self) -> None:
        """The engine hears only the feedback step, and so starts afresh there."""
        self._needs_restart = True
        if self._step == "feedback" and self.trained and not self._engine:
            decoder, step = self.trained.decoder, max(1, round(self._sfreq / _OUTPUTS_A_SECOND))
            lr = learning_rate(decoder, self.options.online_lr)
            self._engine = FollowingEngine(decoder, self._sfreq, step, "auto", lambda: self._cues, lr)
            self._rows = find_channels(
                decoder.source.channels, self.source.layout.channels, self.source.origin
            )

    def _hear(self, chunk: Chunk, arrived: float) -> None:
        self._is_lost = chunk.samples.shape[1] == 0
        if self._is_lost:
            return self._pause("The signal was lost. Every finished trial is saved; go on when it is back.")
        self._now = chunk.start + chunk.samples.shape[1]
        if self._recorder:
            self._recorder.heard(chunk)
        if self._step == "feedback" and self._engine:
            self._feed(self._engine, chunk, arrived)
        if self._round:
            broke_at = chunk.start if chunk.after_break else None
            self._round.advance(
                self._now, broke_at if np.isfinite(chunk.samples[self._eeg]).all() else self._now
            )
            if self._round.is_over:
                self._end_round()
        self._recent = np.hstack([self._recent, chunk.samples[self._eeg]])[
            :, -round(_SHOWN_SECONDS * self._sfreq) :
        ]
        if self._step == "signal" and time.monotonic() - self._drawn_at > _REDRAW_SECONDS:
            self._show_signal()

    def _feed(self, engine: FollowingEngine, chunk: Chunk, arrived: float) -> None:
        self._unshown_since = self._unshown_since or arrived
        broken, self._needs_restart = chunk.after_break or self._needs_restart, False
        outputs = engine.push(replace(chunk, samples=chunk.samples[self._rows], after_break=broken), True)
        if outputs:
            self.page.send(
                "bars", p=np.nan_to_num(outputs[-1].probabilities).tolist(), since=self._unshown_since
            )
        if outputs or engine.first:
            self._unshown_since = None
        while engine.scored:
            cue, probabilities = engine.scored.pop(0)
            row = {"label": cue.name, "predicted": engine.decoder.classes[probabilities.argmax()]}
            if not np.isfinite(probabilities).all():
                row, probabilities = row | {"predicted": ""}, np.zeros_like(probabilities)
            self.folder.note(feedback=[*self._scored, row | {"probabilities": probabilities.tolist()}])

    def _show_signal(self) -> None:
        self._drawn_at, recent = time.monotonic(), self._recent
        if recent.shape[1] >= self._sfreq:
            shown = np.nan_to_num(recent[:, :: max(1, round(_SHOWN_SECONDS * self._sfreq / _POINTS))])
            traces = 1e6 * (shown - shown.mean(axis=1, keepdims=True))
            marks = contacts(recent[:, -round(2 * self._sfreq) :], self._sfreq)
            self.page.send("signal", traces=traces.round(1).tolist(), contacts=marks)

    def _tell(self) -> None:
        """Send the page what it is to show, if that has changed."""
        notes, cues = self.folder.notes, self._round
        state = {
            "step": self._step,
            "message": self._message,
            "lost": self._is_lost,
            "recorded": sum(min(self._counts[name], notes["wanted"]) for name in self.folder.classes),
            "wanted": notes["wanted"] * len(self.folder.classes),
            "canTrain": self._can_train,
            "training": self._is_training,
            "trained": self.trained and self.trained.facts,
            "nScored": len(notes.get("feedback", [])),
            "round": cues
            and {
                "cue": cues.shown,
                "number": cues.number,
                "done": self._before + cues.n_done,
                "of": self._size,
            },
        }
        if state != self._told:
            self._told = state
            layout = self.source.layout
            fixed = {"classes": self.folder.classes, "channels": [layout.channels[row] for row in self._eeg]}
            about = {
                "origin": self.source.origin,
                "synthetic": self.folder.synthetic,
                "out": str(self.folder.out),
            }
            self.page.send(
                "state", **state, **fixed, **about, feedback=None if cues else judged_feedback(self._scored)
            )
