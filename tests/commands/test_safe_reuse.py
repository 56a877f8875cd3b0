"""Nothing stale is reused, and no file of the user's is lost."""

import functools
import importlib
import subprocess
import sys
from pathlib import Path

import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

import bcibench as library
from bcibench.data import Synthetic
from bcibench.data.loading import load_trials
from bcibench.evaluation.code_digest import digest_experiment_code
from bcibench.evaluation.experiment import Experiment
from bcibench.models import EEGNet
from bcibench.models.estimator import Estimator
from bcibench.preprocessing import SignalStep
from bcibench.training.augmentation import Augmentation
from bcibench.training.settings import Training
from bcibench.utils import digests
from support.cli import bcibench, spawn

ONE_FOLD = (
    "dataset.n_subjects=2 dataset.n_sessions=1 dataset.trials_per_run=4 protocol=loso "
    "protocol.test_subjects=[1]"
)
NETWORK = """
from torch import nn
{top}

class Net(nn.Sequential):
    def __init__(self, n_channels, n_samples, n_classes, table=None):
        {inner}
        super().__init__(nn.Flatten(), nn.Linear(n_channels * n_samples, width), nn.Linear(width, n_classes))
"""
WAYS = {
    "imported": ("from NAME_blocks import WIDTH as width", "pass", "NAME_blocks.py", "WIDTH = {}"),
    "late": ("", "from NAME_blocks import WIDTH as width", "NAME_blocks.py", "WIDTH = {}"),
    "package": ("from NAME_parts import width", "pass", "NAME_parts/inner.py", "width = {}"),
    "by_name": (
        "import importlib",
        "width = importlib.import_module('NAME_blocks').W",
        "NAME_blocks.py",
        "W = {}",
    ),
    "beside": (
        "from pathlib import Path",
        "width = int(Path(__file__).with_name('w.txt').read_text())",
        "w.txt",
        "{}",
    ),
    "option": ("from pathlib import Path", "width = int(Path(table).read_text())", "table.txt", "{}"),
}


def write_network(folder, way):
    top, inner, name, text = (part.replace("NAME", way) for part in WAYS[way])
    for part in ("model", f"{way}_parts"):
        (folder / part).mkdir(parents=True)
    (folder / f"{way}_parts/__init__.py").write_text("from .inner import width")
    (folder / f"{way}_net.py").write_text(NETWORK.format(top=top, inner=inner))
    option = f"table: {folder / name}" if way == "option" else ""
    (folder / "model/net.yaml").write_text(f"_target_: {way}_net.Net\n{option}")
    return lambda width: (folder / name).write_text(text.format(width))


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_to_anything_that_a_network_uses_trains_again(tmp_path, monkeypatch, way):
    monkeypatch.setattr(digests, "is_process_claimed", lambda: True)  # as on the command line
    set_width = write_network(tmp_path, way)

    def run():
        fold = bcibench("run model=net training.epochs=1", ONE_FOLD, ["--config-dir", tmp_path]).result[
            "folds"
        ][0]
        return fold["reused"], fold["n_parameters"] // (12 * 384)

    set_width(2)
    assert [run(), run()] == [(False, 2), (True, 2)]
    set_width(30)
    assert run() == (False, 30)


def test_two_config_folders_with_the_same_file_names_are_kept_apart(tmp_path):
    for width in (2, 3):
        write_network(tmp_path / str(width), "imported")(width)
    for width in (2, 3):
        line = [*ONE_FOLD.split(), "training.epochs=1"]
        result = library.run(model="net", config_dir=tmp_path / str(width), overrides=line, track=False)
        assert result.table["n_parameters"][0] // (12 * 384) == width


def test_code_that_was_edited_but_not_reloaded_never_stands_for_the_new_file(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited_net.py").write_text("class Net: width = 2")
    module = importlib.import_module("edited_net")
    (tmp_path / "edited_net.py").write_text("class Net: width = 30")
    stale = digests.digest_user_classes(module.Net)
    assert digests.digest_user_classes(importlib.reload(module).Net) != stale
    del sys.modules["edited_net"]


@pytest.mark.parametrize("name", ["mne", "moabb", "scipy", "pyriemann"])
def test_another_version_of_a_library_trains_again(monkeypatch, name):
    line = ["run model=knn", ONE_FOLD]
    bcibench(*line)
    real = digests.metadata.version
    monkeypatch.setattr(digests.metadata, "version", lambda asked: "0" if asked == name else real(asked))
    monkeypatch.setattr(digests, "_installed_version", digests._installed_version.__wrapped__)
    assert not bcibench(*line).result["folds"][0]["reused"]


def test_no_file_of_the_users_is_lost(tmp_path):
    mine = {
        name: f"my {name}" for name in ("config.yaml", "result.json", "fold-0/decoder/notes.txt", "other.txt")
    }
    for name, text in mine.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    done = bcibench("run model=knn", ONE_FOLD, out=tmp_path)
    assert "kept as config.kept-1.yaml" in done.stderr
    with (tmp_path / "predictions.csv").open("a") as file:
        file.write("my remark")
    again = bcibench("run model=knn", ONE_FOLD, out=tmp_path)
    assert again.stderr.count("is kept as") == 1 and "will be replaced" not in again.stderr
    texts = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert all(any(each.endswith(text.encode()) for each in texts) for text in [*mine.values(), "my remark"])


def test_replacing_another_experiment_names_the_run_that_holds_it(tmp_path):
    first = bcibench("run model=knn", ONE_FOLD, out=tmp_path).result["run_id"]
    stderr = bcibench("run model=csp_lda", ONE_FOLD, out=tmp_path).stderr
    assert f"MLflow run {first} still holds them" in stderr and "is kept as" not in stderr
    assert "KNN" in repr(library.load(first))


def test_the_digest_of_the_source_covers_every_file_of_bcibench(monkeypatch):
    read = []
    monkeypatch.setattr(digests, "digest_file", read.append)
    digests.digest_bcibench_source.__wrapped__()  # past its cache
    assert set(read) == set(Path(library.__file__).parent.rglob("*.py"))


@pytest.mark.slow
def test_a_variable_that_is_set_between_two_calls_counts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "variable_net.py").write_text(NETWORK.format(top="width = 2", inner="pass"))
    module = importlib.import_module("variable_net")
    for width in (2, 3):
        module.width = width
        result = library.run(
            model=module.Net, overrides=[*ONE_FOLD.split(), "training.epochs=1"], track=False
        )
        assert result.table["n_parameters"][0] // (12 * 384) == width


GAIN = {"factor": 1}


class Gain(SignalStep):
    def start(self, layout):
        return lambda chunk: GAIN["factor"] * chunk


def test_the_trials_of_a_users_signal_step_follow_its_variables(monkeypatch):
    dataset = Synthetic(n_subjects=1, n_sessions=1, trials_per_run=2)
    before = load_trials(dataset, [Gain()]).data
    monkeypatch.setitem(GAIN, "factor", 2)
    assert (load_trials(dataset, [Gain()]).data == 2 * before).all()


def test_only_an_estimator_made_of_the_libraries_parts_counts_as_free_of_user_code():
    search = GridSearchCV(SVC(), {"C": [1, 2]}, cv=KFold(2))
    plain = make_pipeline(Covariances(), TangentSpace(), SelectKBest(), search)
    assert not Estimator(estimator=plain).has_user_code
    for function in (write_network, lambda x: x, functools.partial(write_network, way="")):
        assert Estimator(estimator=make_pipeline(FunctionTransformer(function), SVC())).has_user_code


@pytest.mark.parametrize(("part", "settings"), [("training", Training), ("augmentation", Augmentation)])
def test_the_code_behind_any_option_of_training_or_augmentation_is_in_the_digest(
    tmp_path, monkeypatch, part, settings
):
    monkeypatch.syspath_prepend(tmp_path)
    source, table = tmp_path / f"{part}_method.py", tmp_path / "table.txt"
    source.write_text("class Method: pass\ndef method(table=None): pass\n")
    table.write_text("1")
    module = importlib.import_module(source.stem)
    with_table = functools.partial(module.method, table=str(table))
    values = [
        module.Method,
        module.Method(),
        {"a": [module.method]},
        {"_target_": f"{source.stem}.Method"},
        with_table,
    ]

    def digest(value):
        options = settings().model_copy(update={next(iter(settings.model_fields)): value})
        return digest_experiment_code(Experiment(Synthetic(), EEGNet(), **{part: options}))

    before = list(map(digest, values))
    assert list(map(digest, values)) == before
    table.write_text("2")
    assert digest(with_table) != before[-1]
    source.write_text("# edited")
    assert not set(map(digest, values)) & set(before)


@pytest.mark.slow
def test_an_object_with_tensors_and_sets_has_the_same_digest_in_every_process():
    script = (
        "import numpy, torch, sklearn.utils; from bcibench.utils.digests import digest_object as digest\n"
        "others = set('abcdefgh'), sklearn.utils.check_random_state(None)\n"
        "for n in (1., 2.): print(digest([torch.nn.CrossEntropyLoss(torch.tensor([1, n])), others]))"
    )
    first, second = (subprocess.check_output([sys.executable, "-c", script]).split() for _ in range(2))
    assert first == second and first[0] != first[1]


@pytest.mark.slow
def test_the_command_line_reuses_the_folds_of_a_users_network(tmp_path):
    write_network(tmp_path, "beside")(2)
    line = ["run model=net training.epochs=1", ONE_FOLD, ["--config-dir", tmp_path]]
    assert ["Reusing 1 of 1" in spawn(*line).communicate()[0] for _ in range(2)] == [False, True]
