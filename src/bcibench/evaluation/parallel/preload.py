"""Making the slow imports once, in the process from which the workers that train folds are copied.

The option `jobs` is the number of folds that are trained at once. For the command line on Linux with `jobs=2`
and more, `pool.py` starts a *fork server*: a process that imports this module and then forks a copy of itself
for each worker that trains on the CPU. The workers thus start with PyTorch, Lightning and Numba loaded.

Nothing else may import this module, because importing it changes the whole process.
"""

import importlib
import os
import signal
from contextlib import suppress

from bcibench.utils.own_process import claim_process, speed_up_imports
from bcibench.utils.processes import exiting_with_parent

# Between them, these make the slow imports for training bcibench's own networks. A worker imports anything
# else when it needs it.
_MODULES = (
    "bcibench.evaluation.parallel.workers",
    "bcibench.evaluation.fitting",
    "bcibench.decoder.saving",
    "bcibench.training.loop",
    "bcibench.models.fast.kernels.eegnet",
    "bcibench.models.fast.kernels.maxima",
    "bcibench.models.fast.kernels.softsign",
)

signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the main process to handle
# Declare that only bcibench runs here, so that `speed_up_imports` may freeze imported objects (gc.freeze).
# The workers inherit the claim, which lets training/devices.py tune their memory allocator.
claim_process()
# The server exits if the main process ends during the imports, and collects no garbage while they last.
with exiting_with_parent(os.getppid()), speed_up_imports():
    for module_name in _MODULES:
        with suppress(Exception):  # a worker that needs the module will meet the error again, and report it
            importlib.import_module(module_name)
