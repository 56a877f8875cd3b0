"""A board through BrainFlow. Only its synthetic board has been tried, and no real headset."""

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
from bcibench.utils.caller_state import changing

_LOST_SECONDS = 3  # BrainFlow does not say when a board has gone


def _brainflow() -> Any:
    try:
        from brainflow import board_shim
    except ImportError:
        raise InputError("board: BrainFlow is not installed. pip install 'bcibench[brainflow]'") from None
    # Under Python 3.11 it looks for its library beside a module, where only a package is allowed.
    with changing(board_shim, files=lambda _: importlib.resources.files("brainflow")):
        board_shim.BoardShim.disable_board_logger()
    return board_shim


class Board(Amplifier):
    """Its EEG rows, timed by when this machine received them."""

    def __init__(
        self, name: str, given: Mapping[str, Any], options: ReadOptions, timeout: float, gap: float | None
    ) -> None:
        flow = _brainflow()
        known = {board.name.removesuffix("_BOARD").lower(): board for board in flow.BoardIds}
        key = name.lower().removesuffix("_board")
        if key not in known:
            raise InputError(f"board: BrainFlow has no '{name}'. {suggest(key, known)}")
        parameters = flow.BrainFlowInputParams()
        for option, value in given.items():
            if option not in vars(parameters):
                raise InputError(f"board_options has no '{option}'. {suggest(option, vars(parameters))}")
            try:
                setattr(parameters, option, type(getattr(parameters, option))(value))
            except ValueError:
                raise InputError(f"board_options.{option} must be a whole number; got {value!r}.") from None
        self.origin, self.events, self.options = f"The board '{name}'", [], options
        self._error, self._heard_at = flow.BrainFlowError, 0.0
        try:
            self._shim = flow.BoardShim(known[key], parameters)
            facts = self._shim.get_board_descr(self._shim.get_board_id())
            self.is_synthetic = self._shim.get_board_id() == flow.BoardIds.SYNTHETIC_BOARD
            if "eeg_channels" not in facts:
                raise InputError(f"{self.origin} has no EEG channels. Name another.")
            self._connect()
        except self._error as error:
            raise InputError(
                f"{self.origin} did not start ({error}). Switch it on, close other programs that use it, and "
                "check board_options, such as board_options.serial_port."
            ) from None
        self._rows, self._clock = facts["eeg_channels"], facts["timestamp_channel"]
        stated = facts.get("eeg_names", "").split(",")
        names = stated if len(stated) == len(self._rows) else [f"ch{n + 1}" for n in range(len(self._rows))]
        try:
            self.begin_listening(
                tuple(names), ("eeg",) * len(names), options.sfreq or facts["sampling_rate"], timeout, gap
            )
        except BaseException:
            self.close()
            raise

    def _connect(self) -> None:
        self._shim.prepare_session()
        self._shim.start_stream()
        self._heard_at = time.monotonic()

    def _pull(self) -> tuple[np.ndarray, np.ndarray]:
        try:
            data = self._shim.get_board_data()
        except self._error as error:
            raise RuntimeError(str(error)) from None
        if data.shape[1]:
            self._heard_at = time.monotonic()
        elif time.monotonic() - self._heard_at > _LOST_SECONDS:
            raise RuntimeError("silent")
        return data[self._rows] * self.options.scale(1e-6), data[self._clock]

    def _reconnect(self, heard_at: float) -> Iterator[Chunk]:
        while True:
            yield self.silent_chunk(heard_at)
            self.close()
            with suppress(self._error):
                return self._connect()
            time.sleep(0.5)

    def _now(self) -> float:
        return time.time()

    def close(self) -> None:
        with suppress(self._error):
            self._shim.release_session()
