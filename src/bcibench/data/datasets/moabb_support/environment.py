"""Calling MOABB with a data folder of our choice and, if that is wanted, without the network.

MOABB has no argument for either. It takes its folder from MNE's settings, and would edit MNE's config file
if there is none, so we set environment variables for the time of a call. It has no offline mode, so we
block the network with an audit hook (`sys.addaudithook`): Python calls that before it opens any connection,
and an exception from the hook stops the connection.

`moabb_environment` does all this for the length of its `with` block.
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
from bcibench.utils.caller_state import set_temporarily

_NETWORK_AUDIT_EVENTS = frozenset(["socket.connect", "socket.getaddrinfo", "socket.gethostbyname"])
# All threads share the environment variables, so only one at a time may set them.
_environment_lock = threading.RLock()
_folders_made_offline: ContextVar[list[Path] | None] = ContextVar("new_folders", default=None)
"""The folders that this thread has made since it went offline, or None while it may use the network."""


class _WouldDownload(Exception):
    """MOABB tried to use the network while offline.

    This is not an OSError, because MOABB's downloaders would try again after one of those.
    """


@contextmanager
def moabb_environment(root: Path | None, offline: bool) -> Iterator[list[str]]:
    """Within the block, make MOABB use the data folder `root`, or MNE's usual folders if that is None.

    With `offline`, this thread gets an exception if it connects a socket or looks up a host. Python's
    warnings and MNE's progress messages are silenced. The block gets a list that fills with MOABB's logged
    warnings.
    """
    import mne

    with (
        _environment_lock,
        _setting_variables(_choose_variables(root, offline)),
        warnings.catch_warnings(action="ignore"),
        mne.utils.use_log_level("error"),
        _collecting_moabb_warnings() as messages,
    ):
        if offline:
            with _blocking_network():
                yield messages
        else:
            yield messages


def _choose_variables(root: Path | None, offline: bool) -> dict[str, str]:
    """Return the environment variables that tell MOABB its folder, and where to download from.

    Without a `root`, MNE's data folder is created if it does not exist.
    """
    import mne

    # "upstream" is each dataset's original host. With another provider, such as NEMAR, MOABB goes online even
    # for files that it already has.
    provider = "upstream" if offline else os.environ.get("MOABB_DOWNLOAD_PROVIDER", "upstream")
    if root is None:
        default_folder = Path(mne.get_config("MNE_DATA") or "~/mne_data").expanduser()
        default_folder.mkdir(parents=True, exist_ok=True)
        return {"MNE_DATA": str(default_folder), "MOABB_DOWNLOAD_PROVIDER": provider}
    if not root.is_dir():
        raise MissingDataError(f"dataset.root: {root} is not a folder. Check the path.")

    variables = {"MNE_DATA": str(root), "MOABB_DOWNLOAD_PROVIDER": provider}
    # A setting for a single dataset, such as MNE_DATASETS_BNCI_PATH, would win over MNE_DATA. So each such
    # one is pointed at the root too. An environment variable wins over the same setting in MNE's config file.
    for name in [*mne.get_config(), *os.environ]:
        if re.fullmatch("MNE_DATASETS_.+_PATH", name):
            variables[name] = str(root)
    return variables


@contextmanager
def _setting_variables(variables: dict[str, str]) -> Iterator[None]:
    """Set environment variables within the block, and then put back what they were."""
    previous_values = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in previous_values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


class _MoabbWarningCollector(logging.Handler):
    """A logging handler that keeps the warnings and errors from MOABB's source files, each as one line."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if "moabb" in Path(record.pathname).parts:
            self.messages.append(" ".join(record.getMessage().split()))


@contextmanager
def _collecting_moabb_warnings() -> Iterator[list[str]]:
    """Yield a list that fills with the warnings that MOABB logs within the block.

    Many of its loaders skip a file that they cannot read, and only log that. Some log it to the root logger,
    so that is where we listen.
    """
    collector = _MoabbWarningCollector()
    root_logger = logging.getLogger()
    root_logger.addHandler(collector)
    try:
        yield collector.messages
    finally:
        root_logger.removeHandler(collector)


@contextmanager
def _blocking_network() -> Iterator[None]:
    """Deny the network to this thread within the block. Other threads are not affected.

    MOABB makes a folder before it downloads into it. Such folders are removed afterwards if they are empty.
    """
    import pooch

    _install_audit_hook()
    new_folders: list[Path] = []
    token = _folders_made_offline.set(new_folders)
    try:
        # pooch, which downloads for MOABB, would announce downloads that are not going to happen.
        with set_temporarily(pooch.get_logger(), disabled=True):
            yield
    finally:
        _folders_made_offline.reset(token)
        for folder in sorted(new_folders, reverse=True):  # each folder before its parent
            with suppress(OSError):  # it is not empty
                folder.rmdir()


@functools.cache
def _install_audit_hook() -> None:
    """Install the hook, once per process. Python cannot remove it, but it does nothing unless offline."""
    sys.addaudithook(_handle_audit_event)


def _handle_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
    """Within `_blocking_network`, stop any use of the network, and note each folder that is made."""
    new_folders = _folders_made_offline.get()
    if new_folders is None:
        return
    if event in _NETWORK_AUDIT_EVENTS:
        raise _WouldDownload("MOABB would have to download a file")
    if event == "os.mkdir":
        folder = Path(os.fsdecode(arguments[0])).absolute()
        if not folder.exists():
            new_folders.append(folder)
