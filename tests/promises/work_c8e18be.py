"""The work that release c8e18be did on synthetic data, whose files are in c8e18be/stored.tar.xz."""

from pathlib import Path

from support import cli

DATA = "dataset.n_subjects=3 dataset.n_sessions=1 dataset.trials_per_run=6 dataset.montage=[C3,Cz,C4]"
ONE_FOLD = "protocol=subject_holdout protocol.test_subjects=[3] training.epochs=2"
RUNS = {
    "eegnet": "preprocessing=[bandpass,zscore] augmentation.crops=2 augmentation.crop_seconds=2",
    "eegtcnet": "model=eegtcnet preprocessing=microvolts",
    "shallow": "model=shallow_convnet model.filters=4 preprocessing=zscore training.ensemble=2",
    "deep": "model=deep_convnet model.filters=[3,3] preprocessing=zscore",
    "lstm": "model=lstm model.units=[4,4] model.dense=[4] preprocessing=[bins,percentile]",
    "spectrogram": "model=spectrogram_deep model.blocks=[[2,3,3]] preprocessing=[zscore,stft] "
    "preprocessing.stft.n_fft=32",
    "csp": "model=csp_lda preprocessing=filter_bank",
    "tangent": "model=tangent_space preprocessing=[bandpass,align]",
    "own": "--config-dir own model=tiny preprocessing=zscore",
}
SEARCH = "run -m search=custom search.name=kept search.folds=1 model=csp_lda model.n_components=choice(1,2,3)"
OWN = """from torch import nn

class Tiny(nn.Sequential):
    def __init__(self, n_channels, n_samples, n_classes):
        super().__init__(nn.Flatten(), nn.Linear(n_channels * n_samples, n_classes))
"""


def do_work():
    """Fill the working folder."""
    Path("own/model").mkdir(parents=True)
    Path("own/model/tiny.yaml").write_text("_target_: released_network.Tiny\n")
    Path("own/released_network.py").write_text(OWN)
    for name, line in RUNS.items():
        cli.bcibench("run", DATA, ONE_FOLD, line, out=name)
    cli.bcibench(SEARCH, "search.trials=3", DATA, "protocol.k=3", out="search")
    cli.bcibench("export decoder=eegnet max_trials=2", out="export")
