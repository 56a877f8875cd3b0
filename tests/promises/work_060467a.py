"""The work that release 060467a did on synthetic data, whose files are in 060467a/stored.tar.xz."""

import json
import os
import pickle
import time
from pathlib import Path
from unittest import mock

import joblib
import mne
import numpy as np

import bcibench
from support import cli
from support.calibration import Tab, calibrating

DATA = "dataset.n_subjects=3 dataset.n_sessions=1 dataset.trials_per_run=6 dataset.montage=[C3,Cz,C4]"
ONE_FOLD = "protocol=subject_holdout protocol.test_subjects=[3]"
SMALL = f"{DATA} {ONE_FOLD}"
TWO_DATASETS = " ".join(
    [
        "dataset={lab:synthetic,home:synthetic} dataset.home.seed=1",
        DATA.replace("dataset.", "dataset.lab."),
        DATA.replace("dataset.", "dataset.home."),
        "protocol=cross_dataset protocol.test_datasets=home",
    ]
)
# Each key is the name of an output folder.
RUNS = {
    "eegnet": f"{SMALL} preprocessing=[bandpass,running_centre,zscore] training.epochs=2",
    "exportable": f"{SMALL} model.filters=2 preprocessing=zscore training.epochs=2",
    "braindecode": f"{SMALL} model=braindecode model.name=ShallowFBCSPNet model.n_filters_time=2 "
    "model.n_filters_spat=2 preprocessing=zscore training.epochs=2",
    "final": f"{SMALL} model=csp_lda preprocessing=bandpass final=true",
    "running": f"{SMALL} model=tangent_space preprocessing=[bandpass,running_align]",
    "estimator": f"{SMALL} model=riemann preprocessing=bandpass",
    "combined": f"{TWO_DATASETS} model=tangent_space preprocessing=bandpass",
    "own_step": f"{SMALL} --config-dir own model=my_csp preprocessing=[bandpass,my_scale]",
    "own_network": f"{SMALL} --config-dir own model=my_network preprocessing=zscore training.epochs=2",
}
PYTHON_RUNS = ("arrays", "epochs")
CRASHED = "crashed/heard_raw.fif.partial"
SEARCH = f"run -m search=custom search.name=kept search.folds=1 {SMALL} model=csp_lda"
COMMANDS = {
    "grid": f"run -m {SMALL} model=csp_lda,tangent_space preprocessing=bandpass",
    "search": f"{SEARCH} model.n_components=choice(1,2,3) search.trials=2",
    "table": f"reproduce my_table --config-dir own {SMALL}",
    "audit": f"audit {SMALL} model=csp_lda preprocessing=bandpass controls=[shuffled_labels]",
    "compare": "compare final running",
    "inspect": f"inspect input={CRASHED}",
    "predict": f"predict decoder=final input={CRASHED}",
    "live": f"live decoder=final input={CRASHED} step=128",
    "finetune": f"finetune decoder=eegnet input={CRASHED} training.epochs=1",
    "export": "export decoder=exportable max_trials=2",
    "bench": "bench decoder=exportable max_trials=2 batch_sizes=[1] repeats=3",
}
CALIBRATION = (
    "stream=demo trials=5 feedback_trials=1 window=[0,0.4] cue_seconds=0.4 pause_seconds=0.1 "
    "preprocessing=[bandpass,running_align]"
).split()
OWN_FILES = {
    "my_parts.py": """import numpy as np
from torch import nn

from bcibench.preprocessing.steps import TrialStep

class MyScale(TrialStep):
    quantile: float = 0.5

    def fit(self, x, y, layout):
        return {"level": np.quantile(np.abs(x), self.quantile, axis=(0, 2))}

    def apply(self, x, state, layout):
        return x / state["level"][:, None]

class MyNetwork(nn.Module):
    def __init__(self, n_channels, n_classes):
        super().__init__()
        self.classify = nn.Linear(n_channels, n_classes)

    def forward(self, x):
        return self.classify(x.square().mean(dim=2))
""",
    "preprocessing/my_scale.yaml": "my_scale: {_target_: my_parts.MyScale, quantile: 0.9}\n",
    "model/my_network.yaml": "_target_: my_parts.MyNetwork\n",
    "model/my_csp.yaml": "_target_: bcibench.models.covariance.CSPLDA\nn_components: 2\n",
    "experiments/my_table.yaml": """format_version: 1
title: My table
overrides: [preprocessing=bandpass]
n_subjects: 3
columns:
  - {name: two classes, overrides: [dataset.n_classes=2], metric: accuracy}
rows:
  - {name: CSP, overrides: [model=my_csp], published: [80.0]}
  - {name: Tangent, overrides: [model=tangent_space], cells: {two classes: [seed=1]}}
  - {name: Mean, mean_of: [CSP, Tangent]}
notes: [The published figure is made up.]
""",
}
CHANNELS, SFREQ = ["C3", "Cz", "C4"], 64


def noise_trials(n_trials, seed):
    """Trials of one second in volts, and their classes. A third are `rare`, with a stronger C3."""
    labels = np.resize(["usual", "usual", "rare"], n_trials)
    microvolts = np.random.default_rng(seed).normal(0, 10, (n_trials, len(CHANNELS), SFREQ))
    microvolts[labels == "rare", 0] *= 1.3
    return microvolts.round() * 1e-6, labels  # whole microvolts compress well


def run_on_python_objects():
    """Two runs on imbalanced classes, which ROC-AUC scores. Their data is kept in cache/snapshots."""
    x, labels = noise_trials(36, seed=0)
    arrays = bcibench.from_arrays(x, labels, SFREQ, CHANNELS, subjects=np.repeat([1, 2, 3], 12))
    bcibench.run(arrays, "tangent_space", overrides=ONE_FOLD.split(), out="arrays")

    info, epochs = mne.create_info(CHANNELS, SFREQ, "eeg"), {}
    for subject in (1, 3):
        x, labels = noise_trials(12, seed=subject)
        events = np.c_[np.arange(12) * SFREQ, np.zeros(12, int), np.where(labels == "rare", 2, 1)]
        epochs[subject] = mne.EpochsArray(x, info, events, event_id={"usual": 1, "rare": 2}, verbose="error")
    from pyriemann.classification import MDM
    from pyriemann.estimation import Covariances
    from sklearn.pipeline import make_pipeline

    pipeline = make_pipeline(Covariances("oas"), MDM())
    bcibench.run(bcibench.from_mne(epochs), pipeline, overrides=ONE_FOLD.split(), out="epochs")


def save_classifiers():
    """Two fitted Classifiers, saved as scikit-learn's users do, and what they predict for new trials."""
    x, labels = noise_trials(24, seed=4)
    classical = bcibench.Classifier("tangent_space", SFREQ, preprocessing=["bandpass", "running_align"])
    network = bcibench.Classifier("eegnet", SFREQ, preprocessing="zscore", overrides={"training.epochs": 2})
    with mock.patch.dict(os.environ, BCIBENCH_CACHE="/ROOT/cache"):  # a Classifier keeps this path
        classical.fit(x, labels)
        network.fit(x, labels)
    new_trials = noise_trials(6, seed=5)[0]
    Path("classifiers").mkdir()
    np.savez(
        "classifiers/expected.npz",
        trials=new_trials,
        classical=classical.predict_proba(new_trials),
        network=network.predict_proba(new_trials),
    )
    joblib.dump(classical, "classifiers/classical.joblib")
    Path("classifiers/network.pickle").write_bytes(pickle.dumps(network))


def crash_a_live_session():
    """Kill `live` once it has saved 38 seconds of the simulated person."""
    line = (
        "live decoder=final stream=demo demo.speed=10 demo.seed=1 step=128 max_lag=99 save=true out=crashed"
    )
    recording, bytes_a_second = Path(CRASHED), 128 * len(CHANNELS) * 8
    with cli.spawn(line) as process:
        try:
            cli.wait_until(
                lambda: recording.exists() and recording.stat().st_size > 38 * bytes_a_second, process
            )
        finally:
            process.kill()


def calibrate_and_crash():
    """A whole calibration, and then a second sitting that is killed as its feedback begins."""
    folder = Path("calibration").absolute()
    with calibrating(folder, *CALIBRATION, "demo.seed=1", "seed=1") as (process, url), Tab(url) as tab:
        tab.record()
        tab.train()
        tab.play()
        tab.send("finish")
        assert process.wait(60) == 0
    with calibrating(folder, *CALIBRATION, "demo.seed=2", "seed=2") as (process, url), Tab(url) as tab:
        tab.until(lambda state: state["trained"])
        tab.send("step", step="feedback")
        tab.send("start")
        tab.until(lambda state: state["round"])
        time.sleep(0.3)
    assert list(folder.glob("recordings/*.partial"))


def do_work():
    """Fill the working folder."""
    import mlflow

    for name, text in OWN_FILES.items():
        Path("own", name).parent.mkdir(parents=True, exist_ok=True)
        Path("own", name).write_text(text)
    for name, line in RUNS.items():
        cli.bcibench("run", line, out=name)
    run_on_python_objects()
    save_classifiers()
    crash_a_live_session()
    for name, line in COMMANDS.items():
        cli.bcibench(line, out=name)
    calibrate_and_crash()
    run_id = json.loads(Path("final/result.json").read_text())["run_id"]
    mlflow.register_model(f"runs:/{run_id}/model", "hands")
    mlflow.MlflowClient().set_registered_model_alias("hands", "best", "1")
