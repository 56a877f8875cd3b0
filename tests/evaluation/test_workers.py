import gc
import heapq
import subprocess
import sys
import weakref
from pathlib import Path

import pandas as pd
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcibench.data.datasets.synthetic import Synthetic
from bcibench.evaluation.experiment import Experiment
from bcibench.evaluation.parallel.pool import make_pool
from bcibench.evaluation.parallel.workers import compute_pause_points
from bcibench.evaluation.runner import Execution, evaluate
from bcibench.models.eegnet import EEGNet
from bcibench.preprocessing.scaling import ZScore
from bcibench.protocols.across import SubjectKFold
from bcibench.training.augmentation import Augmentation
from bcibench.training.settings import Training
from support.cli import SMALL, bcibench, wait_until

EXPERIMENT = Experiment(
    Synthetic(n_subjects=3, n_sessions=1, window=(0.5, 2.5)),
    EEGNet(kernel=16),
    (ZScore(),),
    Training(epochs=8, schedule="cosine", average_last=6),
    SubjectKFold(k=3),
).changed(augmentation=Augmentation(gain=0.2))


@given(st.integers(1, 30), st.integers(2, 12))
def test_equal_folds_keep_every_worker_busy_to_the_end(n_folds, jobs):
    shares = compute_pause_points(n_folds, jobs)
    free, tails = [0.0] * jobs, []
    for length in [*shares, *[1] * (n_folds - len(shares))]:
        start = heapq.heappop(free)
        heapq.heappush(free, start + length)
        tails += [(start + length, 1 - length)] * (length < 1)
    for ready, length in sorted(tails):
        heapq.heappush(free, max(ready, heapq.heappop(free)) + length)
    assert max(free) == pytest.approx(max(1, n_folds / jobs))


@pytest.mark.slow
def test_a_fold_trained_in_two_parts_equals_an_unbroken_one(monkeypatch):
    monkeypatch.setattr("bcibench.evaluation.parallel.workers._MIN_RATIO_TO_PAUSE", 0)
    submitted = []
    monkeypatch.setattr("bcibench.evaluation.parallel.workers.make_pool", noting(submitted))
    one, two = evaluate(EXPERIMENT), evaluate(EXPERIMENT, Execution(jobs=2, fresh=True))
    assert submitted == [0, 1, 2, 0]
    pd.testing.assert_frame_equal(two.predictions, one.predictions, check_exact=True)
    assert two.folds[0].history == one.folds[0].history


def noting(folds):
    def made(*arguments):
        pool = make_pool(*arguments)
        submit = pool.submit
        pool.submit = lambda *task: folds.append(task[2]) or submit(*task)
        return pool

    return made


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers")
def test_the_commands_forked_workers_import_what_it_does_and_give_the_same(tmp_path):
    (tmp_path / "statistics.py").write_text("print('not the library')")
    line = f"run {SMALL} model=csp_lda fresh=true"
    command = [Path(sys.executable).with_name("bcibench"), *line.split(), "jobs=2", "out=two"]
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True, cwd=tmp_path) as process:
        wait_until(lambda: any("forkserver" in " ".join(c.cmdline()) for c in process.children()), process)
        assert "not the library" not in process.communicate()[0]
    assert (tmp_path / "two/predictions.csv").read_text() == (
        bcibench(line).out / "predictions.csv"
    ).read_text()


def test_a_finished_training_leaves_no_copy_of_the_trials(monkeypatch):
    from bcibench.training import loop

    copies, train = [], loop.train

    def watched(network, settings, material, *more):
        assert all(copy() is None for copy in copies)
        copies.append(weakref.ref(material.train.data))
        return train(network, settings, material, *more)

    monkeypatch.setattr(loop, "train", watched)
    monkeypatch.setattr("bcibench.utils.own_process._claimed", True)
    gc.disable()
    try:
        evaluate(EXPERIMENT, Execution(fresh=True))
    finally:
        gc.enable()
    assert len(copies) == 3
