"""Labels, arrays, networks and kinds of channel as they come in a user's script."""

import re

import mne
import numpy as np
import pandas as pd
import pytest
from torch import nn

import bcibench
from bcibench.errors import InputError

LABELS = ["left", "right"] * 10
SIDES = {"left": "left", "right": "right"}


@pytest.fixture(autouse=True)
def _quiet_mne():
    with mne.use_log_level("error"):
        yield


def make_trials():
    """Noise in volts, in which the trials of the class left have five times the amplitude on C3."""
    x = np.random.default_rng(0).normal(scale=1e-5, size=(20, 3, 50))
    x[::2, 0] *= 5
    return x


def make_epochs(kind="eeg", scale=1, **options):
    return mne.EpochsArray(make_trials() * scale, mne.create_info(["C3", "Cz", "C4"], 100, kind), **options)


def fit(x, y, **options):
    return bcibench.Classifier("tangent_space", sfreq=100).fit(x, y, **options)


def to_dataset(x, y):
    return bcibench.from_arrays(x, y, sfreq=100)


@pytest.mark.parametrize(
    "y",
    [
        mne.Annotations(np.arange(20), 0, LABELS).description,
        np.array(LABELS, "S"),
        pd.Series(LABELS, dtype="string"),
        pd.Categorical(LABELS),
    ],
    ids=["description", "bytes", "string", "categorical"],
)
def test_labels_may_be_any_kind_of_text(y):
    assert to_dataset(make_trials(), y).class_names() == ("left", "right")
    classifier = fit(make_trials(), y, groups=y)
    assert classifier.predict(make_trials()).tolist() == LABELS
    assert classifier.score(make_trials(), y) == 1


@pytest.mark.parametrize("take", [fit, to_dataset])
@pytest.mark.parametrize(
    "y",
    [
        [*LABELS[:-1], np.nan],
        np.array([*LABELS[:-1], np.nan]),
        [*LABELS[:-1], None],
        pd.Series([*LABELS[:-1], None], dtype="string"),
        np.r_[np.arange(19) % 2, np.nan].astype(np.float32),
    ],
)
def test_a_missing_label_is_no_class(take, y):
    with pytest.raises(InputError, match="y is missing for trial 19"):
        take(make_trials(), y)


@pytest.mark.parametrize("take", [fit, to_dataset])
@pytest.mark.parametrize(
    "y", [np.eye(2)[[0, 1] * 10], pd.get_dummies(LABELS), np.c_[np.arange(20), [0] * 20, [1, 2] * 10]]
)
def test_the_remedy_for_a_table_of_labels_works_as_typed(take, y):
    with pytest.raises(InputError) as refusal:
        take(make_trials(), y)
    remedy = re.search(r"pass (.*)\.$", str(refusal.value))[1]
    assert len(to_dataset(make_trials(), eval(remedy)).class_names()) == 2


@pytest.mark.parametrize("take", [fit, to_dataset])
@pytest.mark.parametrize("shape", [(20, 1, 3, 50), (20, 3, 50, 1), (2, 10, 3, 50)])
def test_the_remedy_for_four_axes_works_as_typed(take, shape):
    x = make_trials().reshape(shape)
    with pytest.raises(InputError) as refusal:
        take(x, LABELS)
    remedy = re.search(r"[xX]\.\w+\(.*?\)", str(refusal.value))[0]
    np.testing.assert_array_equal(eval(remedy, {"x": x, "X": x}), make_trials())


def test_a_classifier_takes_a_column_of_the_metadata():
    epochs = make_epochs(metadata=pd.DataFrame({"hand": LABELS}))
    for x in (epochs, [epochs[number] for number in range(20)]):  # scikit-learn's subsets are such lists
        assert fit(x, "hand").predict(epochs).tolist() == LABELS
    with pytest.raises(InputError, match="y: X has no column 'foot'"):
        fit(epochs, "foot")


def test_subsets_of_epochs_keep_their_delayed_projectors():
    epochs = make_epochs().set_eeg_reference(projection=True)
    delayed = mne.EpochsArray(epochs.get_data(), epochs.info, proj="delayed")
    classifier = fit(make_epochs(), LABELS)
    np.testing.assert_allclose(
        classifier.predict_proba([delayed[number] for number in range(20)]),
        classifier.predict_proba(make_epochs().set_eeg_reference()),
        atol=1e-6,
    )


def test_a_decoder_tells_csd_from_voltages(caplog):
    csd = make_epochs("csd", scale=5000)
    classifier = fit(csd, LABELS)
    assert classifier.predict(csd).tolist() == LABELS
    assert "CSD" not in caplog.text
    classifier.predict(make_epochs())
    assert "trained on current source density" in caplog.text


def test_the_advice_for_channels_of_another_type_works_as_typed():
    epochs = make_epochs("misc")
    with pytest.raises(InputError, match=r"dataset\.channel_types"):
        fit(epochs, LABELS)
    classifier = bcibench.Classifier("tangent_space", overrides=["dataset.channel_types={C3:eeg,C4:eeg}"])
    assert classifier.fit(epochs, LABELS).decoder_.source.channels == ("C3", "C4")


class LogPower(nn.Module):
    def __init__(self):
        super().__init__()
        self.dense = nn.Linear(3, 2)

    def forward(self, x):
        return self.dense((x * 1e5).var(dim=2).log()).softmax(dim=1)


def make_skorch_network():
    skorch = pytest.importorskip("skorch")
    return skorch.NeuralNetClassifier(LogPower, max_epochs=20, lr=0.5, train_split=None, verbose=0)


@pytest.mark.slow
def test_a_skorch_network_gets_float32_and_the_seed():
    first, second = (
        bcibench.Classifier(make_skorch_network(), sfreq=100).fit(make_trials(), LABELS) for _ in range(2)
    )
    assert first.predict(make_trials()).tolist() == LABELS
    np.testing.assert_array_equal(first.predict_proba(make_trials()), second.predict_proba(make_trials()))


@pytest.mark.slow
def test_a_run_takes_a_skorch_network(tmp_path):
    data = to_dataset(make_trials(), LABELS)
    result = bcibench.run(data, make_skorch_network(), protocol="within_subject", out=tmp_path, track=False)
    assert result.summary["accuracy"] == 1
    with pytest.raises(InputError, match="could not be stored without pickle"):
        bcibench.load(result, fold=0, model=make_skorch_network())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ecog", "csd"])
def test_metadata_and_other_kinds_go_from_inspect_to_predict(tmp_path, kind):
    epochs = make_epochs(kind, metadata=pd.DataFrame({"hand": LABELS}))
    epochs.save(tmp_path / "s-epo.fif")
    seen = bcibench.inspect(tmp_path / "s-epo.fif", label_column="hand", out=tmp_path / "seen").summary
    assert (list(seen["channels"]), seen["other_channels"]) == (["C3", "Cz", "C4"], {})
    assert seen["events"] == {"left": 10, "right": 10}

    data = bcibench.from_mne(epochs, label_column="hand")
    result = bcibench.run(
        data, "tangent_space", protocol="within_subject", final=True, out=tmp_path / "run", track=False
    )
    for number, new in enumerate([epochs, tmp_path / "s-epo.fif"]):
        predicted = bcibench.predict(result, new, out=tmp_path / str(number), track=False)
        assert (predicted.summary["n_trials"], predicted.summary["accuracy"]) == (20, 1)
