"""The state of a running calibration, and what each of the web page's commands does to it.

The person moves between four steps: "signal" (check the electrodes), "cues" (record cued trials), "train"
and "feedback" (follow new cues while seeing the decoder's output). Cues come in rounds. A round is one
uninterrupted series of cues, and is recorded to a file of its own; pausing ends it. The decoder is the model
that is trained on those recordings, together with its preprocessing.

What must survive a crash is in `folder.notes`, the content of session.json, whose keys `SessionNotes` in
records.py lists. There, "wanted" is the number of cues to record of each class. It starts as the option
`trials`, and grows when the person asks for more.

Only one thread, which runs `listen`, changes this state, so no locks are needed. The signal comes in short
pieces called chunks. Between two of them the thread carries out the commands that are waiting, and it sends
the page the state whenever that has changed. Training would hold up the signal, so it is passed to the main
thread (workflow.py) through the queue `jobs`.
"""

import math
import queue
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from bcibench.calibration.cues import CueRound, CueTiming
from bcibench.calibration.feedback import LiveFeedback
from bcibench.calibration.folder import SessionFolder
from bcibench.calibration.options import CalibrateOptions
from bcibench.calibration.records import ReplacedDecoderNotes
from bcibench.calibration.server import PageServer, PageStep
from bcibench.calibration.signal_view import SignalView
from bcibench.calibration.training import MIN_TRIALS_PER_CLASS, CalibratedDecoder
from bcibench.calibration.verdicts import score_feedback
from bcibench.live.amplifier import Amplifier
from bcibench.live.simulated_person import SimulatedPerson
from bcibench.live.sinks import Recorder
from bcibench.live.source import Chunk

_MAX_DELAYS = 100_000  # only the latest are kept, so that a long session takes no more memory


class CalibrationSession:
    """Runs the four steps on the signal of `source`, shows them through `page`, and saves into `folder`."""

    def __init__(
        self,
        source: Amplifier | SimulatedPerson,
        folder: SessionFolder,
        options: CalibrateOptions,
        page: PageServer,
    ) -> None:
        self.source = source
        self.folder = folder
        self.options = options
        self.page = page
        self.jobs: queue.Queue[Literal["train", "finish"] | BaseException] = queue.Queue()
        """What the main thread is to do, or the exception that has ended `listen`."""
        self.delays: deque[float] = deque(maxlen=_MAX_DELAYS)
        """The times in ms from a sample's arrival until the page had drawn the feedback that used it."""

        sfreq = source.layout.sfreq
        window_start, window_end = folder.window  # the decoded part of a trial, in seconds from the cue
        # In samples. `lead` is the signal that a trial needs from before its cue, if the window starts early.
        self._timing = CueTiming(
            cue=math.ceil(max(options.cue_seconds, window_end) * sfreq),
            pause=math.ceil(options.pause_seconds * sfreq),
            lead=math.ceil(max(0, -window_start) * sfreq),
        )
        self._rng = np.random.default_rng(options.seed)
        self._eeg_rows = source.layout.rows("eeg")
        self._signal_view = SignalView(page, len(self._eeg_rows), sfreq)
        self._feedback = LiveFeedback(source, folder, page, options.online_lr)

        self._step: PageStep = "signal"
        self._message = ""  # shown at the top of the page
        self._last_sent_state: dict[str, Any] = {}
        self._next_sample = 0  # the number of the next sample to arrive
        self._signal_is_lost = False
        self._trained: CalibratedDecoder | None = None
        self._is_training = False
        self._should_stop = False

        self._round: CueRound | None = None
        self._recorder: Recorder | None = None
        # The progress bar goes on across pauses: its total includes the cues of earlier rounds.
        self._progress_total = 0
        self._progress_before_round = 0

        # A session that is continued with the same option `trials` keeps its "wanted", which may have grown.
        if folder.notes.get("trials") != options.trials:
            folder.save_notes(trials=options.trials, wanted=options.trials)
        self._n_recorded_by_class = folder.count_cues()

    def listen(self) -> None:
        """Take the signal and the commands until the command "stop". An exception is put in `jobs`."""
        try:
            busy_seconds = 0.0
            for chunk in self.source.chunks():
                began_at = time.monotonic()
                self._run_waiting_commands()
                if self._should_stop:
                    break
                # At worst, this chunk has been waiting for as long as the previous one was handled.
                self._handle_chunk(chunk, arrived_at=began_at - busy_seconds)
                self._send_state_if_changed()
                busy_seconds = time.monotonic() - began_at
        except BaseException as error:
            self.jobs.put(error)
        finally:
            self._end_round()
            self.source.close()

    def post(self, command: str, **arguments: Any) -> None:
        """Queue a command as the page does. This is how the main thread reaches the session."""
        self.page.commands.put((command, arguments))

    def _run_waiting_commands(self) -> None:
        while not self.page.commands.empty():
            command, arguments = self.page.commands.get()
            self._handler_of(command)(**arguments)

    def _handler_of(self, command: str) -> Callable[..., None]:
        """Look up the method that carries out a command. Its parameters are the command's arguments."""
        handlers: dict[str, Callable[..., None]] = {
            # From the page and its server:
            "opened": self._welcome_new_tab,
            "step": self._go_to_step,
            "start": self._start_round,
            "drawn": self._mark_cue,
            "pause": self._pause,
            "more": self._add_more_cues,
            "train": self._request_training,
            "delays": self._add_delays,
            "finish": self._request_finish,
            # From the main thread:
            "trained": self._take_training_result,
            "stop": self._stop,
        }
        return handlers[command]

    def _welcome_new_tab(self) -> None:
        """Pause, and have the state sent even if it has not changed, since the new tab has none."""
        self._last_sent_state = {}
        self._pause()

    def _go_to_step(self, step: PageStep) -> None:
        """Change the step, unless a round is under way, or it is "feedback" and there is no decoder yet."""
        if self._round or (step == "feedback" and not self._trained):
            return
        self._step = step
        self._message = ""
        self._prepare_feedback()

    def _prepare_feedback(self) -> None:
        """After a change of step or of decoder, get ready to decode live if the step is "feedback".

        The decoder is given no signal during the other steps, so its filters must start afresh.
        """
        self._feedback.note_missed_signal()
        if self._step == "feedback" and self._trained:
            self._feedback.start_engine(self._trained.decoder)

    def _start_round(self) -> None:
        """Begin to record, and to show the cues that are missing. Nothing happens if none can be shown."""
        if self._step not in ("cues", "feedback") or self._round or self._is_training or self._signal_is_lost:
            return
        if self._signal_view.all_electrodes_are_dead():
            self._message = "No electrode has a signal. Check them in the first step."
            return
        missing_cues = self._count_missing_cues()
        if not any(missing_cues.values()):
            return
        self._recorder = Recorder(self.folder.next_recording_path(self._step), self.source)
        self._round = CueRound(missing_cues, self._timing, self._rng, self._next_sample)
        self._message = ""
        per_class = self.options.feedback_trials if self._step == "feedback" else self.folder.notes["wanted"]
        self._progress_total = per_class * len(self.folder.classes)
        n_cues_to_come = len(self._round.waiting)
        self._progress_before_round = self._progress_total - n_cues_to_come

    def _count_missing_cues(self) -> dict[str, int]:
        """How many cues of each class the next round of the present step needs."""
        classes = self.folder.classes
        if self._step == "feedback":
            # Feedback comes in blocks of `feedback_trials` cues per class. A round finishes a block that was
            # paused, or else is a whole new block.
            labels = [trial["label"] for trial in self._feedback.trials]
            n_done_by_class = {name: labels.count(name) for name in classes}
            n_finished_blocks = min(n_done_by_class.values()) // self.options.feedback_trials
            n_wanted = (n_finished_blocks + 1) * self.options.feedback_trials
        else:
            n_done_by_class = self._n_recorded_by_class
            n_wanted = self.folder.notes["wanted"]
        return {name: max(0, n_wanted - n_done_by_class[name]) for name in classes}

    def _mark_cue(self, number: int, at: float) -> None:
        """Put a marker on the sample at which the page drew the cue `number`, at `time.monotonic()` `at`."""
        if not self._round:
            return
        sample = self.source.sample_number_ago(time.monotonic() - at)
        cue = self._round.mark_drawn(number, sample)
        if cue:
            self.source.note_cue(cue)
            self._feedback.cues.append(cue)

    def _pause(self, message: str = "Paused. Every finished trial is saved.") -> None:
        if self._round:
            self._end_round()
            self._message = message

    def _end_round(self) -> None:
        """End any round and save its recording. A trial under way counts only if its window is complete."""
        recorder = self._recorder
        self._recorder = None
        self._round = None
        self._feedback.cues = []
        if recorder:
            self._send_state_if_changed()  # first, so that the cue disappears without waiting for the disk
            recorder.close()
            self._n_recorded_by_class = self.folder.count_cues()
            self._feedback.save_if_adapted()

    def _add_more_cues(self) -> None:
        """Add the option `trials` to the cues wanted of each class, once all those have been recorded."""
        if not self._round and not any(self._count_missing_cues().values()):
            self.folder.save_notes(wanted=self.folder.notes["wanted"] + self.options.trials)

    @property
    def _can_train(self) -> bool:
        return all(self._n_recorded_by_class[name] >= MIN_TRIALS_PER_CLASS for name in self.folder.classes)

    def _request_training(self) -> None:
        """Ask the main thread to train. It answers with the command "trained"."""
        if not self._round and not self._is_training and self._can_train:
            self._is_training = True
            self._message = ""
            self.jobs.put("train")

    def _take_training_result(
        self, trained: CalibratedDecoder | None, problem: str = "", is_new: bool = True
    ) -> None:
        """Switch to a trained decoder. If training failed, `trained` is None and `problem` says why.

        `trained.score` is a dict, `TrainingScore` in records.py, with the accuracy and a verdict on it. A
        new decoder starts with no feedback trials. If its predecessor had any, they move to "earlier" in
        the notes. `is_new` is false for a decoder that was loaded to continue a session: the notes then stay.
        """
        self._is_training = False
        self._message = problem
        if not trained:
            return
        if is_new:
            if self._feedback.trials:
                previous: ReplacedDecoderNotes = {
                    "training": self.folder.notes["training"],
                    "feedback": self._feedback.trials,
                }
                self.folder.save_notes(earlier=[*self.folder.notes.get("earlier", []), previous])
            self.folder.save_notes(training=trained.score, feedback=[])
        self._trained = trained
        self._feedback.discard_engine()
        self._prepare_feedback()

    def _add_delays(self, ms: list[float]) -> None:
        self.delays.extend(ms)

    def _request_finish(self) -> None:
        """Ask the main thread to end the session. It answers with the command "stop"."""
        self._message = "The session will end when the training is finished." if self._is_training else ""
        self.jobs.put("finish")

    def _stop(self) -> None:
        self._should_stop = True

    def _handle_chunk(self, chunk: Chunk, arrived_at: float) -> None:
        """Record, decode and show a chunk of signal, as the step requires.

        A chunk without samples says that the signal has stopped arriving, and pauses any round.
        """
        self._signal_is_lost = chunk.samples.shape[1] == 0
        if self._signal_is_lost:
            self._pause("The signal was lost. Every finished trial is saved; go on when it is back.")
            return
        self._next_sample = chunk.start + chunk.samples.shape[1]
        if self._recorder:
            self._recorder.heard(chunk)  # appends it to the round's file
        if self._step == "feedback":
            self._feedback.decode(chunk, arrived_at)
        if self._round:
            self._round.advance(self._next_sample, self._find_break(chunk))
            if self._round.is_over:
                self._end_round()
        self._signal_view.add_samples(chunk.samples[self._eeg_rows])
        if self._step == "signal":
            self._signal_view.draw_if_due()

    def _find_break(self, chunk: Chunk) -> int | None:
        """The sample from which the signal is whole again, if this chunk shows a fault in it; else None.

        That is the chunk's end if its EEG has NaN or inf, and its start if samples were lost just before.
        """
        if not np.isfinite(chunk.samples[self._eeg_rows]).all():
            return chunk.start + chunk.samples.shape[1]
        return chunk.start if chunk.after_break else None

    def _send_state_if_changed(self) -> None:
        """Send the page all that it is to show. page.js describes the keys, as the type `State`."""
        classes = self.folder.classes
        n_wanted = self.folder.notes["wanted"]
        state = {
            "step": self._step,
            "message": self._message,
            "lost": self._signal_is_lost,
            "recorded": sum(min(self._n_recorded_by_class[name], n_wanted) for name in classes),
            "wanted": n_wanted * len(classes),  # for the page, of all classes together
            "canTrain": self._can_train,
            "training": self._is_training,
            "trained": self._trained.score if self._trained else None,
            "nScored": len(self.folder.notes.get("feedback", [])),
            "round": self._describe_round(),
        }
        if state == self._last_sent_state:
            return
        self._last_sent_state = state
        # The keys below are not compared: they never change, or only when those above do.
        self.page.send(
            "state",
            **state,
            classes=classes,
            channels=[self.source.layout.channels[row] for row in self._eeg_rows],
            origin=self.source.origin,
            synthetic=self.folder.synthetic,
            out=str(self.folder.out),
            feedback=None if self._round else score_feedback(self._feedback.trials),
        )

    def _describe_round(self) -> dict[str, str | int | None] | None:
        """The cue to show and the progress so far, for the page. None between rounds."""
        if not self._round:
            return None
        return {
            "cue": self._round.current_cue,
            "number": self._round.number,
            "done": self._progress_before_round + self._round.n_done,
            "of": self._progress_total,
        }
