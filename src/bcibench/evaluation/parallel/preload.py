"""What the server of `pool` runs before it forks. Nothing else imports this."""

import importlib
import os
import signal
from contextlib import suppress

from bcibench.utils.own_process import claim_process, importing
from bcibench.utils.processes import exiting_with

_MODULES = (
    "bcibench.evaluation.parallel.workers",
    "bcibench.evaluation.fitting",
    "bcibench.decoder.storage",
    "bcibench.training.loop",
    "bcibench.models.fast.kernels.eegnet",
    "bcibench.models.fast.kernels.maxima",
    "bcibench.models.fast.kernels.softsign",
)

signal.signal(signal.SIGINT, signal.SIG_IGN)
claim_process()
with exiting_with(os.getppid()), importing():
    for name in _MODULES:
        with suppress(Exception):  # a worker that needs it will meet the error again, and report it
            importlib.import_module(name)
