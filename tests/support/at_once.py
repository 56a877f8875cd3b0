"""Run the command lines of a JSON list at once, each in a process of its own.

The processes are forked after the imports, which saves time and makes them meet more closely.
"""

import importlib
import json
import multiprocessing
import sys

from bcibench.commands.main import execute
from bcibench.utils.own_process import claim_process, speed_up_imports


def run(line):
    sys.exit(execute(line))


if __name__ == "__main__":
    claim_process()
    with speed_up_imports():
        for name in ("commands.run", "evaluation.workers", "evaluation.fitting", "reports.run_plots"):
            importlib.import_module(f"bcibench.{name}")
        for name in ("mlflow.store.tracking.sqlalchemy_store", "sklearn.neighbors"):
            importlib.import_module(name)

    fork = multiprocessing.get_context("fork")
    processes = [fork.Process(target=run, args=(line,)) for line in json.loads(sys.argv[1])]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    sys.exit(any(process.exitcode for process in processes))
