"""Reading live EEG from a headset through the BrainFlow library, for the option `board=NAME`.

BrainFlow calls each kind of device a board: OpenBCI's Cyton and Ganglion, the Muse, and others. This file
connects and fetches samples. The base class `Amplifier` checks them, finds lost ones, and delivers them in
pieces called chunks. It has been tried with BrainFlow's synthetic board alone, and with no real headset.
"""

import importlib.resources
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from bcibench.data.readers.options import ReadOptions
from bcibench.errors import InputError, suggest
from bcibench.live.amplifier import Amplifier
from bcibench.live.source import Chunk
from bcibench.utils.caller_state import set_temporarily

_LOST_SECONDS = 3  # BrainFlow does not report a lost board, so this long a silence is taken for one
_RETRY_SECONDS = 0.5  # the wait between two tries to reconnect
_VOLTS_PER_MICROVOLT = 1e-6  # BrainFlow gives EEG in microvolts


def _import_brainflow() -> Any:
    """Import the module `brainflow.board_shim`, which is an optional dependency, and silence its log."""
    try:
        from brainflow import board_shim
    except ImportError:
        raise InputError("board: BrainFlow is not installed. pip install 'bcibench[brainflow]'") from None
    # The first call makes BrainFlow load its native library. It passes a module to `files` to find that,
    # while Python 3.11 accepts only a package there. So `files` is replaced for this one call.
    with set_temporarily(board_shim, files=lambda _: importlib.resources.files("brainflow")):
        board_shim.BoardShim.disable_board_logger()
    return board_shim


def _find_board_id(brainflow: Any, name: str) -> Any:
    """Look up one of BrainFlow's `BoardIds` by a name such as "cyton" or "CYTON_BOARD"."""
    board_ids = {board_id.name.removesuffix("_BOARD").lower(): board_id for board_id in brainflow.BoardIds}
    short_name = name.lower().removesuffix("_board")
    if short_name not in board_ids:
        raise InputError(f"board: BrainFlow has no '{name}'. {suggest(short_name, board_ids)}")
    return board_ids[short_name]


def _make_input_parameters(brainflow: Any, board_options: Mapping[str, Any]) -> Any:
    """Make `BrainFlowInputParams` from the user's options. Each value is converted to its default's type."""
    parameters = brainflow.BrainFlowInputParams()
    for option, value in board_options.items():
        if option not in vars(parameters):
            raise InputError(f"board_options has no '{option}'. {suggest(option, vars(parameters))}")
        expected_type = type(getattr(parameters, option))
        try:
            setattr(parameters, option, expected_type(value))
        except ValueError:
            raise InputError(f"board_options.{option} must be a whole number; got {value!r}.") from None
    return parameters


def _eeg_channel_names(board_description: Mapping[str, Any]) -> tuple[str, ...]:
    """The board's default electrode names, or ch1, ch2, ... if it does not name every EEG channel."""
    n_channels = len(board_description["eeg_channels"])
    names = board_description.get("eeg_names", "").split(",")
    if len(names) == n_channels:
        return tuple(names)
    return tuple(f"ch{row + 1}" for row in range(n_channels))


class BrainFlowBoard(Amplifier):
    """The EEG channels of a BrainFlow board, with the time stamps that BrainFlow gives them.

    Making one connects to the board `name` and checks its first samples. `board_options` are BrainFlow's
    connection parameters, such as `serial_port`. `options` can correct the board's unit, rate and channel
    names. `timeout` is how many seconds late the first samples may be. `gap` is by how many seconds the time
    stamps must fall behind for samples to count as lost; with None it is set from their jitter.
    """

    def __init__(
        self,
        name: str,
        board_options: Mapping[str, Any],
        options: ReadOptions,
        timeout: float,
        gap: float | None,
    ) -> None:
        brainflow = _import_brainflow()
        board_id = _find_board_id(brainflow, name)
        parameters = _make_input_parameters(brainflow, board_options)
        self.origin = f"The board '{name}'"
        self.events = []
        self.options = options
        self._brainflow_error = brainflow.BrainFlowError
        self._last_arrival = 0.0
        try:
            self._board = brainflow.BoardShim(board_id, parameters)
            description = self._board.get_board_descr(self._board.get_board_id())
            self.is_synthetic = self._board.get_board_id() == brainflow.BoardIds.SYNTHETIC_BOARD
            if "eeg_channels" not in description:
                raise InputError(f"{self.origin} has no EEG channels. Give another board=.")
            self._connect()
        except self._brainflow_error as error:
            raise InputError(
                f"{self.origin} did not start ({error}). Switch it on, close other programs that use it, and "
                "check board_options, such as board_options.serial_port."
            ) from None

        # BrainFlow returns one array (rows, samples) that holds the EEG, the time stamps and other sensors.
        self._eeg_rows = description["eeg_channels"]
        self._stamp_row = description["timestamp_channel"]
        names = _eeg_channel_names(description)
        try:
            sfreq = options.sfreq or description["sampling_rate"]
            self.begin_listening(names, ("eeg",) * len(names), sfreq, timeout, gap)
        except BaseException:
            self.close()
            raise

    def _connect(self) -> None:
        self._board.prepare_session()
        self._board.start_stream()
        self._last_arrival = time.monotonic()

    def pull_samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Fetch the new EEG (channels, samples) in volts, and its stamps. RuntimeError if it is lost."""
        try:
            board_data = self._board.get_board_data()
        except self._brainflow_error as error:
            raise RuntimeError(str(error)) from None
        if board_data.shape[1]:
            self._last_arrival = time.monotonic()
        elif time.monotonic() - self._last_arrival > _LOST_SECONDS:
            raise RuntimeError("silent")
        volts_per_number = self.options.scale(_VOLTS_PER_MICROVOLT)  # the option `unit` overrides microvolts
        volts = board_data[self._eeg_rows] * volts_per_number
        return volts, board_data[self._stamp_row]

    def reconnect(self, last_arrival: float) -> Iterator[Chunk]:
        """Release the board and open it again, until that works. Meanwhile, yield chunks without samples."""
        while True:
            yield self.silent_chunk(last_arrival)
            self.close()
            with suppress(self._brainflow_error):
                self._connect()
                return
            time.sleep(_RETRY_SECONDS)

    def clock_time(self) -> float:
        return time.time()  # BrainFlow's stamps are Unix times

    def close(self) -> None:
        with suppress(self._brainflow_error):
            self._board.release_session()
