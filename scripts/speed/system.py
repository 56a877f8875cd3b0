"""Parallel folds, loading, and how time and memory grow."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import mne
import numpy as np
import psutil
from timing import HOLDOUT, Rival, Row, Timer, bcibench, epoch, medians, ratio, simulated, timed

from bcibench.data.datasets.user_files import Files
from bcibench.data.loading import load_trials
from bcibench.tracking.runs import tracked
from bcibench.tracking.store import _open
from bcibench.utils.cache import cache_root

STUDY = ["run", *simulated(64, 16, 21), "fresh=true"]


def _process(*arguments: str, watch: bool = False) -> tuple[float, float, dict[str, Any]]:
    """A command from start to exit: seconds, peak bytes of its processes if watched, and result.json.

    Memory is the proportional set size, which counts a shared page once.
    """
    began, peak = time.perf_counter(), 0
    line = [sys.executable, "-m", "bcibench", *arguments, "out=out"]
    with psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while watch and process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                # The lesser of two, since a file unmapped during one reading is counted twice.
                peak = max(peak, min(sum(one.memory_full_info().pss for one in family) for _ in range(2)))
            time.sleep(0.25)
        if process.wait():
            raise RuntimeError(f"This failed: {' '.join(line)}")
    return time.perf_counter() - began, peak, json.loads(Path("out/result.json").read_text())


def _training(result: dict[str, Any]) -> float:
    return sum(fold["train_seconds"] for fold in result["folds"])


def jobs(_: Rival | None) -> Iterator[Row]:
    """Whole commands, from start to exit."""
    _process(*STUDY, "training.epochs=1")
    one, two = medians(3, lambda: _process(*STUDY)[0], lambda: _process(*STUDY, "jobs=2")[0])
    yield ratio("five folds of 100 epochs, 672 trials, jobs=2", two, "jobs=1", one)


def start(_: Rival | None) -> Iterator[Row]:
    short = [*STUDY, "training.epochs=1"]

    def outside() -> float:
        seconds, _, result = _process(*short)
        return seconds - _training(result)

    def further_job() -> float:
        jobs = _process(*short, "-m", "seed=0,1,2")[2]["jobs"]
        last = json.loads(Path(jobs[-1]["out"], "outcome.json").read_text())["outcome"]
        return last["seconds"] - _training(last["summary"])

    imports = [sys.executable, "-c", "import torch, pytorch_lightning, mlflow"]
    outside()
    alone, in_sweep, floor = medians(5, outside, further_job, timed(lambda: subprocess.check_call(imports)))
    yield ratio("a warm run of five folds, outside training", alone, "importing its three libraries", floor)
    yield ratio("the same as a sweep's later job", in_sweep, "a run of its own", alone)


def _write_files(folder: Path, count: int) -> None:
    folder.mkdir()
    info = mne.create_info([f"E{number}" for number in range(64)], 160, "eeg")
    for number in range(count):
        raw = mne.io.RawArray(
            np.random.default_rng(number).normal(0, 3e-5, (64, 20_000)), info, verbose="error"
        )
        raw.set_annotations(mne.Annotations(4 + 8 * np.arange(14), 4, ["T1", "T2"] * 7))
        raw.export(folder / f"{number}.edf", verbose="error")


def loading(_: Rival | None) -> Iterator[Row]:
    _write_files(Path("edf"), 480)
    few = Files(root="edf", pattern="{subject}.edf", events={"left": "T1", "right": "T2"}, subjects=range(48))

    def by_mne() -> np.ndarray:
        raws = (mne.io.read_raw_edf(f"edf/{n}.edf", preload=True, verbose="error") for n in range(48))
        cut = (mne.Epochs(raw, tmin=0, tmax=479 / 160, baseline=None, verbose="error") for raw in raws)
        return np.concatenate([epochs.get_data(verbose="error") for epochs in cut])

    np.testing.assert_allclose(load_trials(few).data, by_mne(), rtol=1e-6)
    ours, theirs = medians(5, timed(lambda: load_trials(few)), timed(by_mne))
    yield ratio("48 files to trials, warm cache", ours, "MNE", theirs)

    code = (
        "import json, sys, time, mne.io.edf; from bcibench.data.loading import load_trials;"
        "from bcibench.data.datasets.user_files import Files; began = time.perf_counter();"
        "load_trials(Files(**json.loads(sys.argv[1])));"
        "print(time.perf_counter() - began, open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    found = []
    for dataset in (few, few.changed(subjects="all")):
        shutil.rmtree(cache_root())
        found.append(
            [
                float(word)
                for word in subprocess.check_output(
                    [sys.executable, "-c", code, dataset.model_dump_json()]
                ).split()
            ]
        )
    (short, small), (long, large) = found
    yield ratio("48 files to trials, cold", short, "480 files", long)
    yield [
        "its peak memory",
        f"{small / 1e3:.0f} MB",
        "480 files",
        f"{large / 1e3:.0f} MB",
        f"{large / small:.3g}x",
    ]


def scale(_: Rival | None) -> Iterator[Row]:
    few, many = (epoch(10, *simulated(64, count + 1, 21), *HOLDOUT) for count in (16, 160))
    short, long = medians(3, few, many)
    yield ratio("an epoch of 16 subjects", short, "160 subjects", long)
    full = ["run", *simulated(64, 105, 21), "dataset.n_classes=4", "training.epochs=3", "fresh=true"]
    allowed = 1e9 + 1.3 * 8820 * 64 * 480 * 4
    for count in (1, 2):
        peak = _process(*full, f"jobs={count}", watch=True)[1]
        yield [
            f"peak memory, 8,820 of 64 x 480, jobs={count}",
            f"{peak / 1e9:.2f} GB",
            "1 GB + 1.3 x the trials",
            f"{allowed / 1e9:.2f} GB",
            f"{allowed / peak:.3g}x",
        ]


def _fill(folder: str, n_runs: int) -> None:
    """A store with two real experiments, whose rows are then copied until it holds `n_runs`."""
    os.environ["MLFLOW_TRACKING_URI"] = folder
    for k in (1, 3):
        bcibench(
            "run", "model=knn", f"model.k={k}", *simulated(4, 9, 4), "protocol=loso", out=f"{folder}-{k}"
        )
    keys = dict.fromkeys(["runs", "tags", "params", "metrics", "latest_metrics"], "run_uuid")
    keys |= {"inputs": "input_uuid", "input_tags": "input_uuid", "logged_models": "model_id"}
    with closing(sqlite3.connect(Path(folder, "mlflow.db"))) as database, database:
        tables = {table: database.execute(f"select * from {table}").fetchall() for table in keys}
        names = {
            table: [column[1] for column in database.execute(f"pragma table_info({table})")] for table in keys
        }
        ids = {row[names[table].index(key)] for table, key in keys.items() for row in tables[table]}
        for _ in range(n_runs // len(tables["runs"]) - 1):
            new = {old: uuid.uuid4().hex for old in ids}
            for table, rows in tables.items():
                copies = [[new.get(cell, cell) for cell in row] for row in rows]
                database.executemany(
                    f"insert into {table} values ({','.join('?' * len(names[table]))})", copies
                )


def store(_: Rival | None) -> Iterator[Row]:
    """Inside one process, so that imports hide nothing. The store is opened anew each time."""
    before, sizes = os.environ["MLFLOW_TRACKING_URI"], {"large": 2000, "small": 20}
    for folder, n_runs in sizes.items():
        _fill(folder, n_runs)

    def in_store(folder: str, work: Callable[[str], Any]) -> Timer:
        def once() -> None:
            os.environ["MLFLOW_TRACKING_URI"] = folder
            _open.cache_clear()
            work(folder)

        return timed(once)

    def begin(_: str) -> None:
        with tracked("timed", "run"):
            pass

    def compare(folder: str) -> None:
        ids = (json.loads(Path(f"{folder}-{k}/result.json").read_text())["run_id"] for k in (1, 3))
        bcibench("compare", *ids, out="compared")

    for title, work in {"starting and ending a run": begin, "compare of two ids": compare}.items():
        large, small = medians(7, *(in_store(folder, work) for folder in sizes))
        yield ratio(f"{title}, 2,000 runs in the store", large, "20 runs", small)
    os.environ["MLFLOW_TRACKING_URI"] = before
