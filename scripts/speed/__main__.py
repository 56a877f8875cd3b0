"""Benchmark bcibench's speed and memory on synthetic data, and print the results as one table.

usage: python scripts/speed [SECTION ...]

Most rows compare two things that were timed in turn in this run, because such a ratio depends less on the
machine than a time does. docs/speed.md describes the method and has the results.
"""

import argparse
import os
import tempfile

# The numerical libraries read these when they are imported, so this must come before the other imports.
os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"))

from importlib.util import find_spec

import feedback
import networks
import steps
import system
from timing import BraindecodeProcess

from bcibench.deploy.runner import describe_device
from bcibench.reports.tables import format_plain_table
from bcibench.utils.own_process import claim_process

# Each function yields rows of the table. It is given the process in which braindecode is timed, or None if
# braindecode is not installed.
SECTIONS = {
    "epoch": networks.time_epochs,
    "foreign": networks.time_braindecode_networks,
    "window": networks.time_single_window,
    "models": steps.time_training_steps,
    "compile": steps.time_compiled_steps,
    "live": networks.time_live_decoding,
    "feedback": feedback.time_feedback,
    "jobs": system.time_parallel_folds,
    "start": system.time_start_up,
    "explain": system.time_explaining,
    "loading": system.time_loading,
    "scale": system.measure_scaling,
    "store": system.time_mlflow_store,
}


def parse_section_names() -> list[str]:
    """Return the sections that the command line names, or all of them if it names none."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; all by default")
    names = parser.parse_args().sections
    unknown_names = set(names) - set(SECTIONS)
    if unknown_names:
        parser.error(f"there is no section {unknown_names.pop()}")
    return names or list(SECTIONS)


def main() -> None:
    """Run the sections in a temporary folder, with a cache and an MLflow store of their own."""
    section_names = parse_section_names()
    braindecode = BraindecodeProcess() if find_spec("braindecode") else None
    claim_process()  # allow the speed-ups that cannot be undone, as the `bcibench` command does
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ.update(MLFLOW_TRACKING_URI=f"{folder}/mlruns", BCIBENCH_CACHE=f"{folder}/cache")
        for name in section_names:
            print(f"{name} ...", flush=True)
            rows += SECTIONS[name](braindecode)
    print(f"\nSynthetic data on {describe_device()['name']}, {os.cpu_count()} cores; one thread; medians.")
    print(format_plain_table(["work", "ours", "against", "theirs", "ratio"], rows))


if __name__ == "__main__":
    main()
