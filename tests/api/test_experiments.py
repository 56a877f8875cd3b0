import functools
import json

import numpy as np
import pandas as pd
import pytest
from mne.decoding import CSP
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC
from torch import nn

import bcibench
from bcibench.models.covariance import CSPLDA
from bcibench.models.eegnet import EEGNet
from bcibench.preprocessing.filters import Butterworth
from bcibench.protocols.across import SubjectHoldout
from bcibench.training.settings import Training
from support import cli
from support.objects import EVENTS, ON_THE_COMMAND_LINE, SIMULATED, arrays, raws

X, Y, SUBJECTS = arrays()
HOLDOUT = SubjectHoldout(test_subjects=[3])
TANGENT = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())


@pytest.fixture(scope="module")
def data():
    return bcibench.from_mne(raws(), events=EVENTS)


def test_a_result_is_its_files_and_shares_the_command_lines_cache(tmp_path, store):
    command = cli.bcibench("run model=csp_lda protocol=loso seed=13", ON_THE_COMMAND_LINE)
    out = tmp_path / "plotted <b>"
    result = bcibench.run(SIMULATED, CSPLDA(), protocol="loso", seed=13, out=out)
    assert result.table["reused"].all() and result.table["fold"].tolist() == [0, 1, 2]
    assert result.summary == json.loads((out / "result.json").read_text())
    assert result.predictions.to_csv(index=False) == pd.read_csv(out / "predictions.csv").to_csv(index=False)
    assert str(result).partition("Files:")[0] == command.stdout.partition("Files:")[0]
    assert store.run(result.summary["run_id"]).data.metrics["accuracy"] == result.summary["accuracy"]
    page = result._repr_html_()
    assert page.count("<tr>") == 4 and page.count("data:image/png") == 4 and "<b>" not in page
    bcibench.run(SIMULATED, "knn", protocol="loso", out=out)
    with pytest.raises(bcibench.InputError, match="no longer holds this result"):
        bcibench.load(result)


def test_objects_take_overrides_and_recipes_as_names_do(data):
    result = bcibench.run(
        data,
        EEGNet(kernel=8, dropout=0.1),
        experiment="motor",
        preprocessing=[Butterworth(low=4, high=40), "zscore"],
        training=Training(epochs=1),
        protocol=HOLDOUT,
        overrides={"model.dropout": 0.2, "preprocessing.own_Butterworth.low": np.float64(6)},
    )
    config = result.summary["config"]
    assert (config["model"]["kernel"], config["model"]["dropout"], config["training"]["ensemble"]) == (
        8,
        0.2,
        1,
    )
    assert [(step["kind"], step.get("low")) for step in config["preprocessing"]] == [
        ("Butterworth", 6),
        ("ZScore", None),
    ]
    assert result.summary["channels"] == ["C3", "Cz", "C4"]  # the recipe keeps away from the eyes


@pytest.mark.parametrize(
    ("estimator", "flat"),
    [
        (TANGENT, False),
        (make_pipeline(CSP(2), LinearDiscriminantAnalysis()), False),
        (make_pipeline(StandardScaler(), SVC()), True),
        (RandomForestClassifier(5, random_state=0), True),
    ],
)
def test_an_estimator_predicts_as_it_does_alone_and_is_stored(estimator, flat):
    result = bcibench.run(bcibench.from_arrays(X, Y, 128, subjects=SUBJECTS), estimator, protocol=HOLDOUT)
    x = X.astype("f4").astype(float)
    x = x.reshape(48, -1) if flat else x
    alone = clone(estimator).fit(x[:32], Y[:32])
    assert result.predictions["predicted"].tolist() == alone.predict(x[32:]).tolist()
    if hasattr(alone, "predict_proba"):
        np.testing.assert_allclose(result.predictions["p_left"], alone.predict_proba(x[32:])[:, 0], atol=1e-9)
    np.testing.assert_allclose(
        bcibench.load(result).predict_proba(X[32:])[:, 0], result.predictions["p_left"]
    )
    assert not hasattr(estimator, "classes_")


class LogVariance(TransformerMixin, BaseEstimator):
    def fit(self, x, y=None):
        return self

    def transform(self, x):
        return np.log(x.var(axis=2))


def test_a_stored_estimator_names_no_code_but_its_libraries(data):
    own = make_pipeline(LogVariance(), LogisticRegression())
    result = bcibench.run(data, own, protocol=HOLDOUT)
    with pytest.raises(bcibench.InputError, match=r"LogVariance.*model=estimator"):
        bcibench.load(result)
    assert (
        bcibench.load(result, model=own).predict(X[32:]).tolist() == result.predictions["predicted"].tolist()
    )

    from bcibench.models.estimator import _is_trusted

    assert _is_trusted("sklearn.tree._tree.Tree")
    assert not any(
        map(_is_trusted, ["os.system", "sklearn.datasets._base.Path", "sklearn.datasets._base.load_files"])
    )


def test_changed_code_or_parameters_never_reuse_old_folds(data):
    def network(width):
        class Net(nn.Sequential):
            def __init__(self, n_channels, n_samples, n_classes, activation=nn.ReLU):
                first = nn.Linear(n_channels * n_samples, width)
                super().__init__(nn.Flatten(), first, activation(), nn.Linear(width, n_classes))

        return Net

    def pipeline(power):
        return make_pipeline(FunctionTransformer(lambda x: x.var(axis=2) ** power), LogisticRegression())

    def reused(model):
        options = {"preprocessing": "zscore", "protocol": HOLDOUT, "track": False}
        epochs = [] if hasattr(model, "fit") else ["training.epochs=1"]
        return bool(bcibench.run(data, model, overrides=epochs, **options).table["reused"][0])

    narrow = network(2)
    models = [
        narrow,
        narrow,
        network(3),
        functools.partial(narrow, activation=nn.ELU),
        pipeline(1),
        pipeline(2),
    ]
    assert list(map(reused, models)) == [False] * 6
    models = [LogisticRegression(C=1), LogisticRegression(C=1), LogisticRegression(C=2)]
    assert list(map(reused, models)) == [False, True, False]


@pytest.mark.slow
def test_a_grid_of_names_and_objects_and_its_comparison(data):
    grid = bcibench.run_grid(
        {"model": ["knn", TANGENT], "seed": [0]}, dataset=data, preprocessing="bandpass", protocol="loso"
    )
    assert grid.passed and grid.table["name"].tolist() == [
        "model=own_Covariances_TangentSpace_LogisticRegression seed=0",
        "model=knn seed=0",
    ]
    np.testing.assert_allclose(bcibench.compare(grid).table["accuracy"], grid.table["accuracy"])
    with pytest.raises(bcibench.InputError, match="holds several runs"):
        bcibench.load(grid)


@pytest.mark.slow
def test_untracked_calls_leave_no_store(data, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", str(tmp_path / "mlruns"))
    options = {
        "dataset": data,
        "model": TANGENT,
        "preprocessing": "bandpass",
        "protocol": HOLDOUT,
        "track": False,
    }
    search = bcibench.run_search({"model.logisticregression__C": [1e-9, 10]}, trials=3, final=True, **options)
    assert len(search.table) == 3 and search.summary["run_id"] is None and "MLflow" not in str(search)
    decoder = bcibench.load(search)
    assert decoder.provenance.subjects == ["1", "2", "3"]
    assert decoder.provenance.cross_validation["accuracy"] == search.summary["accuracy"]
    assert [path.parent.name for path in search.out.glob("*/decoder")] == ["winner"]
    assert not [*search.out.glob("trials/*/decoder")]
    audit = bcibench.run_audit(controls=["eye_channels"], **options)
    assert audit.table["control"].tolist() == ["full", "eye_channels"] and "scalp" in audit.plots
    assert not (tmp_path / "mlruns").exists()


def test_a_table_runs_on_ones_own_data(data):
    assert "physionet_global" in bcibench.reproduce().table["table"].tolist()
    options = {
        "rows": ["SVM universal"],
        "columns": ["presentation binned"],
        "dataset": data,
        "overrides": ["protocol.repeats=1"],
    }
    plan = bcibench.reproduce("visual_baselines", dry_run=True, **options)
    assert plan.out is None and "will run: 48 trials" in str(plan)
    table = bcibench.reproduce("visual_baselines", **options)
    assert table.table["ours"].notna().all() and not table.summary["is_reproduction"]


@pytest.mark.slow
def test_inspecting_objects(data):
    assert bcibench.inspect(data).table.to_numpy().tolist() == [[subject, 8, 8] for subject in "123"]
    result = bcibench.inspect(raws()["1"])
    assert result.summary["events"] == {"T1": 8, "T2": 8} and set(result.plots) == {
        "spectrum",
        "class_averages",
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dataset": X}, "got ndarray of shape .*from_arrays"),
        ({"dataset": {"ann": 1}}, "from_mne"),
        ({"model": "egnet"}, "Did you mean 'eegnet'"),
        ({"model": nn.Linear(2, 2)}, "pass the class"),
        ({"model": LogisticRegression}, r"model=LogisticRegression\(\)"),
        ({"model": LinearRegression()}, "does not predict classes"),
        ({"model": 3}, "model must be a name"),
        ({"model": TANGENT, "overrides": ["model.C=1"]}, "not a parameter"),
        ({"model": make_pipeline(TangentSpace(), SVC())}, "cannot be fitted on trials of shape"),
        ({"preprocessing": [StandardScaler()]}, "into the model's pipeline"),
        ({"training": {"epochs": 3}}, "training.OPTION=VALUE"),
        ({"overrides": ["epochs"]}, "overrides must be a list"),
        ({"overrides": ["training.epoch=3"]}, "Did you mean 'epochs'"),
        ({"model": "lda", "overrides": ["model=svm"]}, "given twice"),
        ({"jobs": 0}, "jobs: should be greater than 0"),
        ({"out": 3}, "out must be a path"),
        ({"config_dir": "nowhere"}, "is not a folder"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(bcibench.InputError, match=message):
        bcibench.run(**{"dataset": SIMULATED, "protocol": "loso", "track": False, **arguments})


def test_bad_sweeps_are_explained():
    with pytest.raises(bcibench.InputError, match="give model a list"):
        bcibench.run_grid({"model": "lda"})
    with pytest.raises(bcibench.InputError, match="Did you mean 'protocol'"):
        bcibench.run_grid({"seed": [0, 1]}, protocl="loso")
