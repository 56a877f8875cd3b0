"""The options by which `live` and `calibrate` choose a source of live EEG, and opening that source.

There are three kinds of source: a Lab Streaming Layer (LSL) stream, an amplifier that is read through the
BrainFlow library, which calls it a board, and a simulated person for trying things out without hardware.
"""

import logging
from collections.abc import Sequence

from pydantic import PositiveFloat

from bcibench.data.readers.options import ReadOptions
from bcibench.layout import Layout
from bcibench.live.amplifier import Amplifier
from bcibench.live.simulated_person import Demo, SimulatedPerson
from bcibench.settings import Settings

# The value of `stream=` that asks for the simulated person.
DEMO_STREAM = "demo"

# The commands also have all the options for reading a file. Only these apply to a live source too.
_READ_OPTIONS_FOR_STREAMS = {
    "sfreq",
    "unit",
    "channel_names",
    "channel_types",
    "check_amplitude",
    "use_timestamps",
}

log = logging.getLogger(__name__)


class SourceOptions(Settings):
    """The options that say where a live signal comes from."""

    stream: str | None = None
    """The name of an LSL stream to listen to; `demo` gives a simulated person, though `live` prefers a real
    stream of that name."""
    board: str | None = None
    """The name of a BrainFlow board to listen to, such as cyton, ganglion, muse_2 or synthetic."""
    board_options: dict[str, str] = {}
    """BrainFlow's input parameters, as in board_options.serial_port=/dev/ttyUSB0."""
    demo: Demo = Demo()
    """The options of the simulated person, for stream=demo."""
    timeout: PositiveFloat = 10
    """How many seconds to wait at the start, for a stream to appear and for the first samples."""
    gap: PositiveFloat | None = None
    """If the time stamps fall behind by this many seconds and do not catch up, samples count as lost. With
    null, the limit is set from the jitter that is measured in the stream."""

    def unused_options(self) -> dict[str, str]:
        """Name the options that belong to another kind of source than the chosen one, with the reasons."""
        reasons = {}
        if not self.board:
            reasons["board_options"] = "there is no board="
        if self.stream != DEMO_STREAM:
            reasons["demo"] = "it is for stream=demo"
        if self.stream or self.board:
            file_options = ReadOptions.model_fields.keys() - _READ_OPTIONS_FOR_STREAMS
            reasons |= dict.fromkeys(file_options, "it says how to read a file, and this is a stream")
        return reasons

    def open_amplifier(self, read_options: ReadOptions, marker_stream: str | None = None) -> Amplifier:
        """Connect to the BrainFlow board if one is named, and otherwise to the LSL stream.

        `read_options` can correct what the source says about itself, such as its unit or channel names.
        `marker_stream` is the name of a second LSL stream, which carries the events.
        """
        if self.board:
            from bcibench.live.brainflow_board import BrainFlowBoard

            return BrainFlowBoard(self.board, self.board_options, read_options, self.timeout, self.gap)
        from bcibench.live.lsl import LslStream

        return LslStream(str(self.stream), read_options, marker_stream, self.timeout, self.gap)

    def simulate_person(
        self, classes: Sequence[str], layout: Layout | None, cues_itself: bool = False
    ) -> SimulatedPerson:
        """Make a simulated person whose EEG shows which of the `classes` they are cued to perform.

        `layout` gives the channels and the sampling rate to imitate, usually those that a trained decoder
        expects; with None, the simulation chooses them. With `cues_itself`, the person goes through trials
        unprompted. Otherwise the caller gives the cues.
        """
        log.info("The signal is synthetic: it comes from a simulated person.")
        return SimulatedPerson(self.demo, classes, layout, cues_itself)
