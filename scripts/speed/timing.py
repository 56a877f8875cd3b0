"""What all the speed benchmarks share: timers, rows of the results table, and ways to run the work.

A timer is a function without arguments that does some work and returns the seconds that it took. A benchmark
makes a timer for each thing that it compares, and passes them to `time_in_turn`.
"""

import io
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

from bcibench.commands.main import execute
from bcibench.data.channels import load_standard_sites
from bcibench.layout import Layout

Timer = Callable[[], float]

SFREQ = 160  # in Hz, as in the PhysioNet dataset
# Overrides for a run of one fold, which tests subject 1. `fresh` forbids reusing an earlier result.
ONE_FOLD = ["protocol=subject_holdout", "protocol.test_subjects=[1]", "fresh=true"]


class Row(NamedTuple):
    """One line of the results table, as text. The last three fields are empty if nothing is compared."""

    work: str
    """What was measured."""
    value: str
    """Its time or memory."""
    reference_name: str = ""
    """What it is compared with."""
    reference_value: str = ""
    ratio: str = ""
    """The reference's value divided by the work's, so that above 1 the work is faster or smaller."""


def time_in_turn(timers: list[Timer], rounds: int) -> list[float]:
    """Call every timer once in each round, and return each timer's median seconds.

    The speed of a shared machine drifts. Since the timers take turns, they all meet the same drift.
    """
    seconds_by_timer: list[list[float]] = [[] for _ in timers]
    for _ in range(rounds):
        for timer, seconds in zip(timers, seconds_by_timer, strict=True):
            seconds.append(timer())
    return [statistics.median(seconds) for seconds in seconds_by_timer]


def make_timer(work: Callable[[], Any], repeats: int = 1, warm_up: int = 0) -> Timer:
    """Make a timer that gives the median of `repeats` calls of `work`, after `warm_up` uncounted calls."""

    def timer() -> float:
        seconds = []
        for _ in range(warm_up + repeats):
            start_time = time.perf_counter()
            work()
            seconds.append(time.perf_counter() - start_time)
        return statistics.median(seconds[warm_up:])

    return timer


def make_epoch_timer(n_epochs: int, *overrides: str) -> Timer:
    """Make a timer that trains with `bcibench run`, and gives the seconds per epoch of the first fold.

    The fold's set-up and logging are included, spread over the `n_epochs`.
    """

    def timer() -> float:
        result = run_command("run", *overrides, f"training.epochs={n_epochs}")
        return result["folds"][0]["train_seconds"] / n_epochs

    return timer


def format_duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.3g} s"
    return f"{1e3 * seconds:.3g} ms"


def compare_times(work: str, seconds: float, reference_name: str, reference_seconds: float) -> Row:
    """Make the row that says how many times as fast `work` is as the reference."""
    ratio = f"{reference_seconds / seconds:.3g}x"
    return Row(work, format_duration(seconds), reference_name, format_duration(reference_seconds), ratio)


def make_layout(n_channels: int, n_samples: int) -> Layout:
    """Describe EEG trials of this shape, as is needed to build a network."""
    channels = tuple(str(number) for number in range(n_channels))
    return Layout(channels, ("eeg",) * n_channels, SFREQ, n_samples)


def make_dataset_overrides(
    n_channels: int, n_subjects: int, trials_per_class: int, sfreq: int = SFREQ
) -> list[str]:
    """Return the overrides that give the synthetic dataset this size, with one run for each subject."""
    # Leave out the "half" positions of the 10-05 system, and take every second of the others.
    electrodes = [name for name in load_standard_sites() if not name.endswith("h")]
    montage = electrodes[::2][:n_channels]
    return [
        f"dataset.montage=[{','.join(montage)}]",
        "dataset.n_sessions=1",
        f"dataset.n_subjects={n_subjects}",
        f"dataset.trials_per_run={trials_per_class}",
        f"dataset.sfreq={sfreq}",
    ]


def run_command(*arguments: str, out: str = "out") -> dict[str, Any]:
    """Run a bcibench command silently in this process, and return the content of its result.json."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as error_output:
        exit_status = execute([*arguments, f"out={out}"])
        if exit_status:
            raise RuntimeError(error_output.getvalue())
    return json.loads(Path(out, "result.json").read_text())


class BraindecodeProcess:
    """Runs `rival.py`, which times braindecode on request.

    It is a process of its own, so that the two libraries cannot change each other's settings.
    """

    def __init__(self) -> None:
        script = Path(__file__).with_name("rival.py")
        self.process = subprocess.Popen(
            [sys.executable, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        # Wait for a first answer, so that the process's imports are over before anything is timed.
        self.make_timer("window")()

    def make_timer(self, work: str) -> Timer:
        """Make a timer for one of the pieces of work that `rival.py` knows by name."""

        def timer() -> float:
            assert self.process.stdin and self.process.stdout
            print(work, file=self.process.stdin, flush=True)
            return float(self.process.stdout.readline())

        return timer
