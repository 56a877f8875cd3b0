"""What `live` and `calibrate` listen to: an LSL stream, a BrainFlow board, or the simulated person."""

import logging
from collections.abc import Sequence

from pydantic import PositiveFloat

from bcibench.data.readers.options import ReadOptions
from bcibench.layout import Layout
from bcibench.live.amplifier import Amplifier
from bcibench.live.simulated_person import Demo, Person
from bcibench.settings import Settings

DEMO = "demo"
_FOR_STREAMS_TOO = {"sfreq", "unit", "channel_names", "channel_types", "check_amplitude", "use_timestamps"}
log = logging.getLogger(__name__)


class SourceOptions(Settings):
    """Where the signal comes from."""

    stream: str | None = None
    """The name of an LSL stream to listen to; `demo` is a simulated person."""
    board: str | None = None
    """The name of a BrainFlow board to listen to instead, such as cyton, ganglion, muse_2 or synthetic."""
    board_options: dict[str, str] = {}
    """BrainFlow's input parameters, as in board_options.serial_port=/dev/ttyUSB0."""
    demo: Demo = Demo()
    """The simulated person's options."""
    timeout: PositiveFloat = 10
    """How many seconds to look for a stream at the start."""
    gap: PositiveFloat | None = None
    """A lasting delay of so many seconds in the stamps means lost samples; null measures the jitter."""

    def unused_options(self) -> dict[str, str]:
        unused = {} if self.board else {"board_options": "there is no board="}
        if self.stream != DEMO:
            unused["demo"] = "it is for stream=demo"
        if self.stream or self.board:
            for_files = ReadOptions.model_fields.keys() - _FOR_STREAMS_TOO
            unused |= dict.fromkeys(for_files, "it says how to read a file, and this is a stream")
        return unused

    def open_amplifier(self, reading: ReadOptions, markers: str | None = None) -> Amplifier:
        if self.board:
            from bcibench.live.brainflow_board import Board

            return Board(self.board, self.board_options, reading, self.timeout, self.gap)
        from bcibench.live.lsl import LslStream

        return LslStream(str(self.stream), reading, markers, self.timeout, self.gap)

    def simulate_person(
        self, classes: Sequence[str], like: Layout | None, cues_itself: bool = False
    ) -> Person:
        log.info("The signal is synthetic: it comes from a simulated person.")
        return Person(self.demo, classes, like, cues_itself)
