"""Benchmarks of whole commands: parallel folds, start-up, loading files, and growth with the data's size.

Each public function is a section of `python scripts/speed`, and yields rows of its table. They run in a
temporary folder, with a cache and an MLflow store of their own. None of them uses the braindecode process
that every section is given.
"""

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
from typing import Any, NamedTuple

import mne
import numpy as np
import psutil
from timing import (
    ONE_FOLD,
    BraindecodeProcess,
    Row,
    Timer,
    compare_times,
    make_dataset_overrides,
    make_epoch_timer,
    make_timer,
    run_command,
    time_in_turn,
)

from bcibench.data.datasets.user_files import Files
from bcibench.data.loading import load_trials
from bcibench.tracking.runs import start_tracked_run
from bcibench.tracking.store import _open
from bcibench.utils.cache import get_cache_root

# The default run, which is five folds of EEGNet for 100 epochs, on 672 trials. `fresh` stops bcibench from
# reusing an earlier result.
FIVE_FOLD_RUN = [
    "run",
    *make_dataset_overrides(n_channels=64, n_subjects=16, trials_per_class=21),
    "fresh=true",
]

# A program that loads the `Files` dataset whose options are its argument, as JSON. It prints the seconds that
# this took, and its peak memory in kB, which Linux calls VmHWM.
LOADING_PROGRAM = """
import json, sys, time, mne.io.edf
from bcibench.data.loading import load_trials
from bcibench.data.datasets.user_files import Files

start_time = time.perf_counter()
load_trials(Files(**json.loads(sys.argv[1])))
print(time.perf_counter() - start_time, open('/proc/self/status').read().split('VmHWM:')[1].split()[0])
"""

# The tables of MLflow's database that describe runs, each with the column of ids that a copy must not share.
ID_COLUMN_OF_TABLE = {
    "runs": "run_uuid",
    "tags": "run_uuid",
    "params": "run_uuid",
    "metrics": "run_uuid",
    "latest_metrics": "run_uuid",
    "inputs": "input_uuid",
    "input_tags": "input_uuid",
    "logged_models": "model_id",
}
# Each MLflow store gets two real experiments to compare: k-nearest neighbours with these values of k.
NEIGHBOUR_COUNTS = (1, 3)


class FinishedCommand(NamedTuple):
    """What was measured of a bcibench command that ran as a process of its own."""

    seconds: float
    """From the start of the process to its exit."""
    peak_bytes: float
    """The most memory that it used at once, together with its workers; 0 if that was not watched."""
    result: dict[str, Any]
    """The content of its result.json."""


def time_parallel_folds(_: BraindecodeProcess | None) -> Iterator[Row]:
    """Time a whole run of five folds with two workers, against the same in one process."""
    _run_in_subprocess(*FIVE_FOLD_RUN, "training.epochs=1")  # fills the caches
    timers = [
        lambda: _run_in_subprocess(*FIVE_FOLD_RUN).seconds,
        lambda: _run_in_subprocess(*FIVE_FOLD_RUN, "jobs=2").seconds,
    ]
    one_job, two_jobs = time_in_turn(timers, rounds=3)
    yield compare_times("five folds of 100 epochs, 672 trials, jobs=2", two_jobs, "jobs=1", one_job)


def time_start_up(_: BraindecodeProcess | None) -> Iterator[Row]:
    """Time the overhead of a run, which is all but its training: alone, and as the last job of a sweep.

    Importing PyTorch, Lightning and MLflow is the least that a run of its own could take.
    """
    short_run = [*FIVE_FOLD_RUN, "training.epochs=1"]

    def time_overhead_alone() -> float:
        command = _run_in_subprocess(*short_run)
        return command.seconds - _sum_training_seconds(command.result)

    def time_overhead_in_sweep() -> float:
        last_job = _run_in_subprocess(*short_run, "-m", "seed=0,1,2").result["jobs"][-1]
        outcome = json.loads(Path(last_job["out"], "outcome.json").read_text())["outcome"]
        return outcome["seconds"] - _sum_training_seconds(outcome["summary"])

    import_command = [sys.executable, "-c", "import torch, pytorch_lightning, mlflow"]
    time_imports = make_timer(lambda: subprocess.check_call(import_command))
    time_overhead_alone()  # fills the caches
    alone, in_sweep, imports = time_in_turn(
        [time_overhead_alone, time_overhead_in_sweep, time_imports], rounds=5
    )
    work = "a warm run of five folds, outside training"
    yield compare_times(work, alone, "importing its three libraries", imports)
    yield compare_times("the same as a sweep's later job", in_sweep, "a run of its own", alone)


def time_explaining(_: BraindecodeProcess | None) -> Iterator[Row]:
    """Time `bcibench explain` on the demo, against training the demo. Each is a process of its own."""
    timers = [
        lambda: _run_in_subprocess("run", "experiment=demo", "fresh=true", out="demo").seconds,
        lambda: _run_in_subprocess("explain", "decoder=demo", out="explained").seconds,
    ]
    time_in_turn(timers, rounds=1)  # fills the caches
    training, explaining = time_in_turn(timers, rounds=3)
    work = f"explaining the demo, in {explaining / training:.2f} of its training's time"
    yield compare_times(work, explaining, "training it", training)


def time_loading(_: BraindecodeProcess | None) -> Iterator[Row]:
    """Time the way from EDF files to trials.

    With a full ("warm") cache it is compared with MNE. With an empty ("cold") one, 48 files are compared with
    480, to show how the time and the memory grow.
    """
    _write_edf_files(Path("edf"), n_files=480)
    events = {"left": "T1", "right": "T2"}
    small_dataset = Files(root="edf", pattern="{subject}.edf", events=events, subjects=range(48))
    large_dataset = small_dataset.changed(subjects="all")

    # This fills the cache, and shows that both sides do the same work.
    np.testing.assert_allclose(load_trials(small_dataset).data, _load_trials_with_mne(48), rtol=1e-6)
    timers = [make_timer(lambda: load_trials(small_dataset)), make_timer(lambda: _load_trials_with_mne(48))]
    cached_seconds, mne_seconds = time_in_turn(timers, rounds=5)
    yield compare_times("48 files to trials, warm cache", cached_seconds, "MNE", mne_seconds)

    small_seconds, small_kilobytes = _measure_cold_loading(small_dataset)
    large_seconds, large_kilobytes = _measure_cold_loading(large_dataset)
    yield compare_times("48 files to trials, cold", small_seconds, "480 files", large_seconds)
    yield Row(
        "its peak memory",
        f"{small_kilobytes / 1e3:.0f} MB",
        "480 files",
        f"{large_kilobytes / 1e3:.0f} MB",
        f"{large_kilobytes / small_kilobytes:.3g}x",
    )


def measure_scaling(_: BraindecodeProcess | None) -> Iterator[Row]:
    """Time an epoch on ten times the subjects, and measure the memory of a run as large as PhysioNet."""
    timers = []
    for n_training_subjects in (16, 160):
        n_subjects = n_training_subjects + 1  # one is held out for testing
        dataset = make_dataset_overrides(n_channels=64, n_subjects=n_subjects, trials_per_class=21)
        timers.append(make_epoch_timer(10, *dataset, *ONE_FOLD))
    small_seconds, large_seconds = time_in_turn(timers, rounds=3)
    yield compare_times("an epoch of 16 subjects", small_seconds, "160 subjects", large_seconds)

    dataset = make_dataset_overrides(n_channels=64, n_subjects=105, trials_per_class=21)
    large_run = ["run", *dataset, "dataset.n_classes=4", "training.epochs=3", "fresh=true"]
    bytes_of_trials = 8820 * 64 * 480 * 4  # trials x channels x samples, in float32
    allowed_bytes = 1e9 + 1.3 * bytes_of_trials
    for n_jobs in (1, 2):
        peak_bytes = _run_in_subprocess(*large_run, f"jobs={n_jobs}", watch_memory=True).peak_bytes
        yield Row(
            f"peak memory, 8,820 of 64 x 480, jobs={n_jobs}",
            f"{peak_bytes / 1e9:.2f} GB",
            "1 GB + 1.3 x the trials",
            f"{allowed_bytes / 1e9:.2f} GB",
            f"{allowed_bytes / peak_bytes:.3g}x",
        )


def time_mlflow_store(_: BraindecodeProcess | None) -> Iterator[Row]:
    """Time two uses of an MLflow store that holds 2,000 runs, against one that holds 20.

    They are timed within this process, since the imports of a new one would hide any difference.
    """
    previous_store = os.environ["MLFLOW_TRACKING_URI"]
    _fill_store("large", n_runs=2000)
    _fill_store("small", n_runs=20)
    uses = {"starting and ending a run": _track_empty_run, "compare of two ids": _compare_two_runs}
    for title, use_store in uses.items():
        timers = [_make_store_timer("large", use_store), _make_store_timer("small", use_store)]
        large_seconds, small_seconds = time_in_turn(timers, rounds=7)
        yield compare_times(f"{title}, 2,000 runs in the store", large_seconds, "20 runs", small_seconds)
    os.environ["MLFLOW_TRACKING_URI"] = previous_store


def _run_in_subprocess(*arguments: str, out: str = "out", watch_memory: bool = False) -> FinishedCommand:
    """Run a bcibench command silently as a process of its own, and raise if it fails."""
    command = [sys.executable, "-m", "bcibench", *arguments, f"out={out}"]
    peak_bytes = 0
    start_time = time.perf_counter()
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while watch_memory and process.poll() is None:
            with suppress(psutil.Error):  # a process may end while it is being measured
                peak_bytes = max(peak_bytes, _measure_memory(process))
            time.sleep(0.25)
        exit_status = process.wait()
        if exit_status:
            raise RuntimeError(f"This failed: {' '.join(command)}")
    seconds = time.perf_counter() - start_time
    return FinishedCommand(seconds, peak_bytes, json.loads(Path(out, "result.json").read_text()))


def _measure_memory(process: psutil.Process) -> int:
    """Return the bytes that a process and its descendants use, counting a page that they share only once."""
    processes = [process, *process.children(recursive=True)]

    def read_total() -> int:
        return sum(member.memory_full_info().pss for member in processes)  # the proportional set size

    # A shared file that one process unmaps during a reading is counted twice, so take the lesser of two.
    return min(read_total(), read_total())


def _sum_training_seconds(result: dict[str, Any]) -> float:
    return sum(fold["train_seconds"] for fold in result["folds"])


def _write_edf_files(folder: Path, n_files: int) -> None:
    """Write 0.edf, 1.edf, ..., each with noise in the shape of a PhysioNet run: 64 channels and 14 trials."""
    folder.mkdir()
    info = mne.create_info([f"E{number}" for number in range(64)], 160, "eeg")
    for number in range(n_files):
        signal = np.random.default_rng(number).normal(0, 3e-5, (64, 20_000))
        raw = mne.io.RawArray(signal, info, verbose="error")
        onsets = 4 + 8 * np.arange(14)
        raw.set_annotations(mne.Annotations(onsets, duration=4, description=["T1", "T2"] * 7))
        raw.export(folder / f"{number}.edf", verbose="error")


def _load_trials_with_mne(n_files: int) -> np.ndarray:
    """Cut 3 s trials from the first files with MNE alone, and return (trials, channels, samples)."""
    trials_by_file = []
    for number in range(n_files):
        raw = mne.io.read_raw_edf(f"edf/{number}.edf", preload=True, verbose="error")
        epochs = mne.Epochs(raw, tmin=0, tmax=479 / 160, baseline=None, verbose="error")  # 480 samples
        trials_by_file.append(epochs.get_data(verbose="error"))
    return np.concatenate(trials_by_file)


def _measure_cold_loading(dataset: Files) -> tuple[float, float]:
    """Empty the cache, load the dataset in a new process, and return its seconds and peak memory in kB."""
    shutil.rmtree(get_cache_root())
    output = subprocess.check_output([sys.executable, "-c", LOADING_PROGRAM, dataset.model_dump_json()])
    seconds, kilobytes = output.split()
    return float(seconds), float(kilobytes)


def _fill_store(store_folder: str, n_runs: int) -> None:
    """Make an MLflow store with two real experiments, and copy their runs until it holds about `n_runs`."""
    os.environ["MLFLOW_TRACKING_URI"] = store_folder
    dataset = make_dataset_overrides(n_channels=4, n_subjects=9, trials_per_class=4)
    for k in NEIGHBOUR_COUNTS:
        run_command("run", "model=knn", f"model.k={k}", *dataset, "protocol=loso", out=f"{store_folder}-{k}")
    # At the end, `with database` commits the changes, and `closing` closes the connection.
    with closing(sqlite3.connect(Path(store_folder, "mlflow.db"))) as database, database:
        _copy_runs(database, n_runs)


def _copy_runs(database: sqlite3.Connection, n_runs: int) -> None:
    """Insert copies of all runs in MLflow's database, each time with new ids, up to `n_runs` in all."""
    rows_of_table = {}
    columns_of_table = {}
    original_ids = set()
    for table, id_column in ID_COLUMN_OF_TABLE.items():
        rows = database.execute(f"select * from {table}").fetchall()
        columns = [column_info[1] for column_info in database.execute(f"pragma table_info({table})")]
        original_ids.update(row[columns.index(id_column)] for row in rows)
        rows_of_table[table] = rows
        columns_of_table[table] = columns

    n_copies = n_runs // len(rows_of_table["runs"]) - 1
    for _ in range(n_copies):
        new_ids = {original_id: uuid.uuid4().hex for original_id in original_ids}
        for table, rows in rows_of_table.items():
            # An id is replaced in every column, so that the copied rows refer to each other.
            copied_rows = [[new_ids.get(cell, cell) for cell in row] for row in rows]
            placeholders = ",".join("?" * len(columns_of_table[table]))
            database.executemany(f"insert into {table} values ({placeholders})", copied_rows)


def _make_store_timer(store_folder: str, use_store: Callable[[str], None]) -> Timer:
    """Make a timer of `use_store(store_folder)`, including the time to open the store."""

    def open_and_use() -> None:
        os.environ["MLFLOW_TRACKING_URI"] = store_folder
        _open.cache_clear()  # bcibench would otherwise reuse the store that it has already opened
        use_store(store_folder)

    return make_timer(open_and_use)


def _track_empty_run(_store_folder: str) -> None:
    with start_tracked_run("timed", "run"):
        pass


def _compare_two_runs(store_folder: str) -> None:
    """Run `bcibench compare` on the ids of the store's two real experiments."""
    run_ids = []
    for k in NEIGHBOUR_COUNTS:
        result = json.loads(Path(f"{store_folder}-{k}/result.json").read_text())
        run_ids.append(result["run_id"])
    run_command("compare", *run_ids, out="compared")
