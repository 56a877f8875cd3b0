"""Speed and memory, as ratios from one run. The method is in docs/speed.md.

usage: python scripts/speed [SECTION ...]
"""

import argparse
import os
import tempfile

os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"))

from importlib.util import find_spec

import feedback
import networks
import steps
import system
from timing import Rival

from bcibench.deploy.runner import describe_device
from bcibench.reports.tables import plain_table
from bcibench.utils.own_process import claim_process

SECTIONS = {
    "epoch": networks.epochs,
    "foreign": networks.foreign,
    "window": networks.window,
    "models": steps.models,
    "compile": steps.compiled,
    "live": networks.live,
    "feedback": feedback.feedback,
    "jobs": system.jobs,
    "start": system.start,
    "loading": system.loading,
    "scale": system.scale,
    "store": system.store,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; all by default")
    given = parser.parse_args()
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    rival = Rival() if find_spec("braindecode") else None
    claim_process()  # as the command line does
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        os.environ.update(MLFLOW_TRACKING_URI=f"{scratch}/mlruns", BCIBENCH_CACHE=f"{scratch}/cache")
        for name in given.sections or SECTIONS:
            print(f"{name} ...", flush=True)
            rows += SECTIONS[name](rival)
    print(f"\nSynthetic data on {describe_device()['name']}, {os.cpu_count()} cores; one thread; medians.")
    print(plain_table(["work", "ours", "against", "theirs", "ratio"], rows))
