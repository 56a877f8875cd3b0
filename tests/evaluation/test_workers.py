import gc
import heapq
import subprocess
import sys
import weakref

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bcibench
from bcibench.data.synthetic import Synthetic
from bcibench.evaluation.experiment import Experiment
from bcibench.evaluation.pool import make_pool
from bcibench.evaluation.runner import Execution, evaluate
from bcibench.evaluation.workers import first_shares
from bcibench.models.covariance import CSPLDA
from bcibench.models.eegnet import EEGNet
from bcibench.preprocessing.scaling import ZScore
from bcibench.protocols.across import SubjectKFold
from bcibench.training.augmentation import Augmentation
from bcibench.training.settings import Training

EXPERIMENT = Experiment(
    Synthetic(n_subjects=3, n_sessions=1, window=(0.5, 2.5)),
    EEGNet(kernel=16),
    (ZScore(),),
    Training(epochs=8, schedule="cosine", average_last=6),
    SubjectKFold(k=3),
).changed(augmentation=Augmentation(gain=0.2))


@given(st.integers(1, 30), st.integers(2, 12))
def test_equal_folds_keep_every_worker_busy_to_the_end(n_folds, jobs):
    shares = first_shares(n_folds, jobs)
    free, tails = [0.0] * jobs, []
    for length in [*shares, *[1] * (n_folds - len(shares))]:
        start = heapq.heappop(free)
        heapq.heappush(free, start + length)
        tails += [(start + length, 1 - length)] * (length < 1)
    for ready, length in sorted(tails):
        heapq.heappush(free, max(ready, heapq.heappop(free)) + length)
    assert max(free) == pytest.approx(max(1, n_folds / jobs))


def test_a_fold_trained_in_two_parts_equals_an_unbroken_one(monkeypatch):
    monkeypatch.setattr("bcibench.evaluation.workers._WORTH_PAUSING", 0)
    submitted = []
    monkeypatch.setattr("bcibench.evaluation.workers.make_pool", noting(submitted))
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


def test_workers_that_start_afresh_give_the_same(monkeypatch):
    monkeypatch.setattr("bcibench.evaluation.pool.start_server", lambda: None)
    experiment = Experiment(EXPERIMENT.dataset, CSPLDA(), protocol=EXPERIMENT.protocol)
    one, two = evaluate(experiment), evaluate(experiment, Execution(jobs=2, fresh=True))
    pd.testing.assert_frame_equal(two.predictions, one.predictions, check_exact=True)


SCRIPT = """
import os, sys
sys.path.insert(0, sys.argv[1])
from bcibench.evaluation.pool import make_pool, start_server

print("script")
context = start_server()
os.environ["SET_LATER"] = "seen"

class Own:
    def report():
        import bcibench, sys
        return os.environ["SET_LATER"], "pytorch_lightning" in sys.modules, bcibench.__path__[0]

with make_pool(context, 1, 1, int) as pool:
    print(*pool.submit(Own.report).result())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers")
def test_a_forked_worker_has_its_parents_imports_and_environment_but_runs_no_script(tmp_path):
    for folder in ("scripts", "checkout"):
        (tmp_path / folder).mkdir()
    (tmp_path / "scripts/script.py").write_text(SCRIPT)
    (tmp_path / "statistics.py").write_text("print('not the library')")
    (package := tmp_path / "checkout/bcibench").symlink_to(bcibench.__path__[0])
    line = [sys.executable, "scripts/script.py", package.parent]
    done = subprocess.run(line, capture_output=True, text=True, cwd=tmp_path)
    assert (done.stdout, done.stderr) == (f"script\nseen True {package}\n", "")


def test_a_finished_training_leaves_no_copy_of_the_trials(monkeypatch):
    from bcibench.training import loop

    copies, train = [], loop.train

    def watched(network, settings, material, *more):
        assert all(copy() is None for copy in copies)
        copies.append(weakref.ref(material.train.data))
        return train(network, settings, material, *more)

    monkeypatch.setattr(loop, "train", watched)
    monkeypatch.setattr("bcibench.garbage._freezing", True)
    gc.disable()
    try:
        evaluate(EXPERIMENT, Execution(fresh=True))
    finally:
        gc.enable()
    assert len(copies) == 3
