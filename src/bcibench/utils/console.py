"""Showing bcibench's log messages on standard error, and quieting those of other libraries."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

log = logging.getLogger("bcibench")


class Console(logging.Handler):
    """Writes messages to standard error, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), sys.stderr)


def log_to_console() -> None:
    """For the command line and its workers: send all of bcibench's messages to standard error."""
    log.handlers, log.propagate = [Console()], False
    log.setLevel(logging.INFO)


@contextmanager
def quiet(*loggers: str) -> Iterator[None]:
    """Let other libraries log only errors for the length of a block."""
    with ExitStack() as undo:
        for logger in map(logging.getLogger, loggers):
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        yield
