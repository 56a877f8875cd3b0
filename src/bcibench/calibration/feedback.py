"""The last step of a calibration: running the trained decoder live, so that the person sees its output.

A decoder is a trained model with its preprocessing. An engine (`AdaptingEngine`) slides the decoder's window
over the signal, which arrives in pieces called chunks. The class probabilities go to the web page many times
a second, where they move bars.

Each cue that the page shows meanwhile starts a trial. That is also predicted once, as soon as the decoder's
window on it is complete, unless samples were lost or the cues were paused before then. Those predictions are
stored in session.json (`folder.notes`) and give the feedback score. A decoder that adapts does so after each
of them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bcibench.calibration.folder import SessionFolder
from bcibench.calibration.records import FeedbackTrial
from bcibench.calibration.server import PageServer
from bcibench.data.channels import find_channels
from bcibench.data.recording import Event
from bcibench.decoder.adaptation import choose_online_lr, has_running_step
from bcibench.decoder.decoder import Decoder
from bcibench.live.adapting_engine import AdaptingEngine, save_adapted_decoder
from bcibench.live.source import Chunk, SignalSource

_PREDICTIONS_PER_SECOND = 50


class LiveFeedback:
    """Decodes the chunks that it is given, sends the page the probabilities, and stores each cue's result.

    It does nothing until `start_engine` gives it a decoder. `online_lr` is the learning rate at which that
    decoder learns from each cue. With None it is the `training.online_lr` that was saved with the decoder,
    which usually means no learning.
    """

    def __init__(
        self, source: SignalSource, folder: SessionFolder, page: PageServer, online_lr: float | None
    ) -> None:
        self._source = source
        self._folder = folder
        self._page = page
        self._online_lr = online_lr
        self.cues: list[Event] = []
        """The cues shown so far in the present round (a series of cues). session.py keeps this up to date."""
        self._engine: AdaptingEngine | None = None
        self._has_missed_signal = False
        self._oldest_unshown_arrival: float | None = None
        """When the oldest chunk arrived that no feedback has shown yet, by `time.monotonic()`."""

    @property
    def trials(self) -> list[FeedbackTrial]:
        """The cues that the present decoder has predicted, in all rounds so far.

        session.py empties the stored list when a new decoder has been trained.
        """
        return list(self._folder.notes.get("feedback", []))

    def start_engine(self, decoder: Decoder) -> None:
        """Begin to decode with `decoder`. An engine that runs already is kept, with what it has learnt."""
        if self._engine:
            return
        layout = self._source.layout
        step = max(1, round(layout.sfreq / _PREDICTIONS_PER_SECOND))  # samples between two predictions
        lr = choose_online_lr(decoder, self._online_lr)
        # "auto" lets the engine choose what runs a network: TensorRT, ONNX Runtime or PyTorch.
        self._engine = AdaptingEngine(
            decoder, layout.sfreq, step, runtime="auto", cues=lambda: self.cues, lr=lr
        )
        decoder_channels = decoder.source.channels  # a decoder's `source` describes its expected input
        self._decoder_rows = find_channels(decoder_channels, layout.channels, self._source.origin)

    def discard_engine(self) -> None:
        """Stop using the present decoder, because a new one has been trained."""
        self._engine = None

    def note_missed_signal(self) -> None:
        """Treat the next chunk as if samples had been lost before it, so that the filters start afresh."""
        self._has_missed_signal = True

    def decode(self, chunk: Chunk, arrived_at: float) -> None:
        """Decode a chunk of all the source's channels, which arrived at this `time.monotonic()`."""
        engine = self._engine
        if not engine:
            return
        if not self._oldest_unshown_arrival:
            self._oldest_unshown_arrival = arrived_at
        after_break = chunk.after_break or self._has_missed_signal
        self._has_missed_signal = False
        decoder_chunk = replace(chunk, samples=chunk.samples[self._decoder_rows], after_break=after_break)
        outputs = engine.push(decoder_chunk, only_newest=True)  # the bars show only the latest prediction

        if outputs:
            # From `since`, the page works out how long the feedback took to appear.
            bar_heights = np.nan_to_num(outputs[-1].probabilities).tolist()
            self._page.send("bars", p=bar_heights, since=self._oldest_unshown_arrival)
        is_filling_first_window = engine.first  # no prediction yet, since the start or a gap in the signal
        if outputs or is_filling_first_window:  # that wait does not count as a delay of the feedback
            self._oldest_unshown_arrival = None

        while engine.scored:  # the cues that the engine has predicted since the last call
            cue, probabilities = engine.scored.pop(0)
            trial = _describe_trial(cue, probabilities, engine.decoder.classes)
            self._folder.save_notes(feedback=[*self.trials, trial])

    def save_if_adapted(self) -> None:
        """Save the decoder as `adapted` in the session's folder, if it may have changed during feedback.

        That is so if a preprocessing step keeps running statistics, as `running_align` does, or if the
        model has learnt from any cue's label.
        """
        engine = self._engine
        if engine and (has_running_step(engine.decoder) or engine.adapting.n_labels):
            save_adapted_decoder(engine, self._folder.out / "adapted")


def _describe_trial(cue: Event, probabilities: np.ndarray, classes: Sequence[str]) -> FeedbackTrial:
    """Make a cue's entry in session.json. Probabilities with NaN or inf predict no class, and are zeroed."""
    if np.isfinite(probabilities).all():
        predicted = classes[int(probabilities.argmax())]
    else:
        predicted = ""
        probabilities = np.zeros_like(probabilities)
    return {"label": cue.name, "predicted": predicted, "probabilities": probabilities.tolist()}
