"""Calling MOABB with a folder of our choice, and without the network where that is wanted.

MOABB has no offline mode, and takes its folder from MNE's settings, which it would edit.
"""

import functools
import logging
import os
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from bcibench.errors import MissingDataError
from bcibench.utils.caller_state import changing

_NETWORK_EVENTS = frozenset(["socket.connect", "socket.getaddrinfo", "socket.gethostbyname"])
_one_at_a_time = threading.RLock()  # the environment is shared by all threads
_new_folders: ContextVar[list[Path] | None] = ContextVar("new_folders", default=None)
"""The folders made so far in an offline block; None outside one."""


class _WouldDownload(Exception):
    """MOABB reached for the network. No OSError, which its downloaders would retry."""


@contextmanager
def configured(root: Path | None, offline: bool) -> Iterator[list[str]]:
    """Point MOABB at `root`, or at MNE's folders if it is None. Yields the warnings that MOABB logs."""
    import mne

    with (
        _one_at_a_time,
        _variables(_settings(root, offline)),
        warnings.catch_warnings(action="ignore"),
        mne.utils.use_log_level("error"),
        _logged_warnings() as messages,
    ):
        if offline:
            with _without_network():
                yield messages
        else:
            yield messages


def _settings(root: Path | None, offline: bool) -> dict[str, str]:
    import mne

    # Any other provider is asked even for files that are already there.
    provider = "upstream" if offline else os.environ.get("MOABB_DOWNLOAD_PROVIDER", "upstream")
    if root is None:
        folder = Path(mne.get_config("MNE_DATA") or "~/mne_data").expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        return {"MNE_DATA": str(folder), "MOABB_DOWNLOAD_PROVIDER": provider}
    if not root.is_dir():
        raise MissingDataError(f"dataset.root: {root} is not a folder. Check the path.")
    # A set's own variable beats MNE_DATA, and the environment beats MNE's config file.
    own = [key for key in [*mne.get_config(), *os.environ] if re.fullmatch("MNE_DATASETS_.+_PATH", key)]
    return {**dict.fromkeys(["MNE_DATA", *own], str(root)), "MOABB_DOWNLOAD_PROVIDER": provider}


@contextmanager
def _variables(values: dict[str, str]) -> Iterator[None]:
    before = {key: os.environ.get(key) for key in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for key, value in before.items():
            if value is None:
                os.environ.pop(key, None)
            else:
                os.environ[key] = value


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if "moabb" in Path(record.pathname).parts:
            self.messages.append(" ".join(record.getMessage().split()))


@contextmanager
def _logged_warnings() -> Iterator[list[str]]:
    """Many loaders skip a file that they cannot read, and only log it: some to the root logger."""
    collector, logger = _Collector(), logging.getLogger()
    logger.addHandler(collector)
    try:
        yield collector.messages
    finally:
        logger.removeHandler(collector)


@contextmanager
def _without_network() -> Iterator[None]:
    """Deny the network to this thread alone, and remove the empty folders made for downloads."""
    import pooch

    _install_hook()
    folders: list[Path] = []
    token = _new_folders.set(folders)
    try:
        with changing(pooch.get_logger(), disabled=True):  # it announces downloads that will not happen
            yield
    finally:
        _new_folders.reset(token)
        for folder in sorted(folders, reverse=True):
            with suppress(OSError):
                folder.rmdir()


@functools.cache
def _install_hook() -> None:
    """Python cannot remove an audit hook; this one does nothing outside `_without_network`."""
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    folders = _new_folders.get()
    if folders is None:
        return
    if event in _NETWORK_EVENTS:
        raise _WouldDownload("MOABB would have to download a file")
    if event == "os.mkdir":
        folder = Path(os.fsdecode(arguments[0])).absolute()
        if not folder.exists():
            folders.append(folder)
