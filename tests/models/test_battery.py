"""One battery over every model: it learns, is stored, and if it is a network, exports."""

import numpy as np
import onnx
import pandas as pd
import pytest
import torch

from bcibench.data.datasets.synthetic import Synthetic
from bcibench.data.trials import Trials
from bcibench.decoder.loading import load_decoder
from bcibench.decoder.saving import save_decoder
from bcibench.deploy.bundle import make_trial_sample, write_bundle
from bcibench.deploy.folding import fold_decoder
from bcibench.deploy.graphs import TENSORRT_7_OPERATORS, list_operators
from bcibench.evaluation.experiment import Experiment, make_plan
from bcibench.evaluation.fitting import Fitter
from bcibench.models.classical import LDA, SVM
from bcibench.models.convnets import ShallowConvNet
from bcibench.models.eegnet import EEGNet
from bcibench.models.spectrogram import SpectrogramCNN
from bcibench.protocols.across import SubjectHoldout
from bcibench.training.settings import Training
from support.models import NEURAL, VARIANTS, configured
from support.signals import layout, noise, planted

SCHEDULES = {
    "mlp": (25, 0.005),
    "lstm_tanh": (30, 0.001),
    "cnn1d": (8, 0.001),
    "lstm_cnn": (10, 0.001),
    "lstm_sequence": (10, 0.001),
}


def planted_trials(length):
    x, y = planted(90, 4, length, n_classes=3)
    classes, rows = ("left", "right", "rest"), np.arange(90)
    columns = {
        "subject": np.where(rows < 60, "1", "2"),
        "session": "1",
        "run": "1",
        "onset": rows,
        "label": np.array(classes)[y],
    }
    table = pd.DataFrame(columns).assign(recording=rows.astype(str), start=0, stop=1, digest=rows.astype(str))
    return Trials(1e-5 * x, table, classes, layout(4, length), layout(4))


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * ("lstm" in n)) for n in VARIANTS]
)
def test_it_learns_a_planted_signal_and_survives_storage_and_export(name, tmp_path):
    model, steps, length = configured(name)
    epochs, lr = SCHEDULES.get(name, (20, 0.002) if "lstm" in name else (8, 0.005))
    training = Training(epochs=epochs, batch_size=15, lr=lr, schedule="constant")
    experiment = Experiment(Synthetic(n_classes=3), model, steps, training, SubjectHoldout(test_subjects=[2]))
    plan = make_plan(experiment, planted_trials(length))
    trials, test = plan.trials, plan.folds[0].test
    decoder = Fitter(0).fit(plan, plan.folds[0])
    probabilities = decoder.probabilities(trials, test)
    assert np.mean(probabilities.argmax(axis=1) == trials.labels[test]) > 0.85
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)

    save_decoder(decoder, tmp_path / "decoder")
    np.testing.assert_allclose(
        load_decoder(tmp_path / "decoder").probabilities(trials, test), probabilities, atol=1e-6
    )
    for opset in (11, 13) if name in NEURAL else ():
        sample = make_trial_sample(decoder, fold_decoder(decoder), trials, test, 30, "planted")
        about = write_bundle(decoder, sample, tmp_path / "bundle", opset)
        graph = onnx.load(tmp_path / "bundle" / "model.onnx")
        assert graph.opset_import[0].version == opset
        assert about["checks"]["fp32"]["max_difference"] < 1e-4
        assert about["checks"]["fp16_emulated"]["max_difference"] < 0.03
        assert set(list_operators(graph)) <= TENSORRT_7_OPERATORS
        assert about["oldest_tensorrt"] == {11: "7.1", 13: "8.2"}[opset]


def sizes(network):
    layers = [m for m in network.modules() if isinstance(m, torch.nn.Conv2d | torch.nn.Linear)]
    return [sum(w.numel() for w in layer.parameters()) for layer in layers]


def test_sizes_are_the_studies():
    assert sum(w.numel() for w in ShallowConvNet().build(layout(22, 1125), 4).parameters()) == 47_364
    spectrograms = layout(3 * 65, 64).changed(n_frequencies=65)
    assert sizes(SpectrogramCNN().build(spectrograms, 2)) == [10_392, 73_776, 73_824, 12_290]
    assert sizes(configured("spectrogram_shallow")[0].build(spectrograms, 2))[-1] == 2 * 10_240 + 2
    assert sizes(EEGNet().build(layout(64, 480), 2)) == [8 * 80, 16 * 64, 16 * 16, 16 * 16, 2 * 240 + 2]
    assert sizes(configured("cnn1d")[0].build(layout(3, 50), 2)) == [440, 2820, 2820, 2820, 1001 * 1024, 2050]
    assert sizes(configured("lstm_cnn")[0].build(layout(32, 375), 3)) == [
        84,
        588,
        78,
        222,
        150,
        (6 * 14 * 93 + 1) * 64,
        195,
    ]
    assert sizes(configured("cnn")[0].build(layout(32, 37), 3))[:3] == [228, 2604, 2604]
    deep = sizes(configured("deep_convnet")[0].build(layout(22, 1125), 4))
    assert deep == [275, 25 * 25 * 22, 12_500, 50_000, 200_000, 200 * 9 * 4 + 4]


def test_the_studys_lstm_has_its_size():
    """Keras's LSTM has 4 (inputs + units + 1) units weights. The study's dense layers see all 375 steps."""
    recurrent = sum(4 * (inputs + units + 1) * units for inputs, units in [(32, 128), (128, 64), (64, 32)])
    for name, n_features in {"lstm_sequence": 32 * 375, "lstm": 32}.items():
        network = configured(name)[0].build(layout(32, 375), 3)
        dense = (n_features + 1) * 64 + 65 * 32 + 33 * 3
        assert sum(weight.numel() for weight in network.parameters()) == recurrent + dense


def test_max_norm_and_l2():
    wang = configured("eegnet_wang")[0].build(layout(8, 128), 2)
    with torch.no_grad():
        wang.spatial.weight.fill_(3)
        wang.constrain()
    assert wang.spatial.weight.flatten(1).norm(dim=1).tolist() == pytest.approx([1] * 16)
    assert wang.head[1].weight.norm(dim=1).tolist() == pytest.approx([0.25] * 2, rel=1e-5)
    cnn = configured("cnn")[0].build(layout(3, 8), 2)
    for weight in cnn.parameters():
        torch.nn.init.constant_(weight, 2)
    assert cnn.penalty().item() == pytest.approx(0.1 * 4 * (216 + 2 * 2592))


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_plain_arrays_predict_as_scikit_learn_does(kernel):
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.svm import SVC

    x, new, y, seen = noise(40, 2, 3), noise(20, 2, 3, seed=1), np.arange(40) % 2, layout(2, 3)
    flat, svm, lda = x.reshape(40, 6), SVM(kernel=kernel), LDA()
    found = svm.probabilities(new, svm.fit(x, y, seen, 0), seen)
    reference = SVC(kernel="rbf" if kernel == "rbf" else "poly", degree=1).fit(flat, y)
    np.testing.assert_allclose(
        np.log(found[:, 1] / found[:, 0]), reference.decision_function(new.reshape(20, 6)), atol=5e-3
    )
    reference = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(flat, y)
    np.testing.assert_allclose(
        lda.probabilities(new, lda.fit(x, y, seen, 0), seen), reference.predict_proba(new.reshape(20, 6))
    )
