"""Interleaved timing, and the means to run bcibench and braindecode for it."""

import io
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from bcibench.commands.main import execute
from bcibench.data.channels import standard_sites
from bcibench.layout import Layout

Timer = Callable[[], float]
Row = list[str]
HOLDOUT = ["protocol=subject_holdout", "protocol.test_subjects=[1]", "fresh=true"]


def medians(rounds: int, *timers: Timer) -> list[float]:
    """Take the timers in turn, so that all meet the same drift of the machine."""
    found = [[timer() for timer in timers] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*found, strict=True)]


def timed(work: Callable[[], Any], repeats: int = 1, warm_up: int = 0) -> Timer:
    def timer() -> float:
        seconds = []
        for _ in range(warm_up + repeats):
            began = time.perf_counter()
            work()
            seconds.append(time.perf_counter() - began)
        return statistics.median(seconds[warm_up:])

    return timer


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def ratio(work: str, ours: float, against: str, theirs: float) -> Row:
    return [work, duration(ours), against, duration(theirs), f"{theirs / ours:.3g}x"]


def layout(n_channels: int, n_samples: int) -> Layout:
    return Layout(tuple(map(str, range(n_channels))), ("eeg",) * n_channels, 160, n_samples)


def simulated(n_channels: int, n_subjects: int, trials_per_class: int, sfreq: int = 160) -> list[str]:
    names = [name for name in standard_sites() if not name.endswith("h")][::2][:n_channels]
    sizes = f"dataset.n_subjects={n_subjects} dataset.trials_per_run={trials_per_class} dataset.sfreq={sfreq}"
    return [f"dataset.montage=[{','.join(names)}]", "dataset.n_sessions=1", *sizes.split()]


def bcibench(*arguments: str, out: str = "out") -> dict[str, Any]:
    """Run a command in this process, and return its result.json."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as messages:
        if execute([*arguments, f"out={out}"]):
            raise RuntimeError(messages.getvalue())
    return json.loads(Path(out, "result.json").read_text())


def epoch(n_epochs: int, *overrides: str) -> Timer:
    """Through `bcibench run`, with set-up and logging spread over the epochs."""
    return lambda: (
        bcibench("run", *overrides, f"training.epochs={n_epochs}")["folds"][0]["train_seconds"] / n_epochs
    )


class Rival:
    """braindecode in a process of its own, which times one piece of work when asked."""

    def __init__(self) -> None:
        script = Path(__file__).with_name("rival.py")
        self.process = subprocess.Popen(
            [sys.executable, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.timer("window")()  # so that its imports are over before anything is timed

    def timer(self, work: str) -> Timer:
        def ask() -> float:
            assert self.process.stdin and self.process.stdout
            print(work, file=self.process.stdin, flush=True)
            return float(self.process.stdout.readline())

        return ask
