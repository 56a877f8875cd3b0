"""Showing bcibench's log messages on standard error, and quieting those of other libraries."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

log = logging.getLogger("bcibench")
"""The parent of every module's logger, so a handler on it receives all of bcibench's messages."""


class ConsoleHandler(logging.Handler):
    """A logging handler that writes to standard error, and puts "Warning: " before warnings and errors.

    It writes through tqdm, so that a message appears above a running progress bar and does not break it.
    """

    def emit(self, record: logging.LogRecord) -> None:
        """Write one message."""
        from tqdm import tqdm

        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), sys.stderr)


def log_to_console() -> None:
    """Send bcibench's messages, from the level INFO up, to standard error and nowhere else.

    This is never undone, so it is not for a user's own program. It is for the command line, and for the
    separate processes that run the jobs of a grid, a search or a published table.
    """
    log.handlers = [ConsoleHandler()]
    log.propagate = False
    log.setLevel(logging.INFO)


@contextmanager
def silence_loggers(*logger_names: str) -> Iterator[None]:
    """Let the named loggers, such as "mlflow", show only errors for the length of a block."""
    with ExitStack() as undo:
        for name in logger_names:
            logger = logging.getLogger(name)
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        yield
