import json
import shutil
import sys

import numpy as np
import pytest

from bcibench.decoder.loading import load_decoder
from bcibench.decoder.saving import save_decoder
from bcibench.errors import InputError
from bcibench.preprocessing.crops import Examples


@pytest.fixture
def folder(trained, tmp_path):
    return shutil.copytree(trained.out / "fold-0/decoder", tmp_path / "decoder")


def edit(folder, change):
    manifest = json.loads((folder / "decoder.json").read_text())
    change(manifest)
    (folder / "decoder.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.update(format_version=2), "upgrade"),
        (lambda m: m.pop("crops"), "damaged"),
        (lambda m: m["predictor"]["model"].update(kind="this.s"), "not a Model"),
        (lambda m: m["predictor"]["model"].update(filters=4), "do not fit"),
        (lambda m: m["checksums"].update({"tensors.safetensors": "0"}), "checksum"),
    ],
)
def test_a_damaged_or_foreign_decoder_is_refused(folder, change, message):
    edit(folder, change)
    with pytest.raises(InputError, match=message):
        load_decoder(folder)
    assert "this" not in sys.modules


def test_saving_never_replaces_other_files(folder, tmp_path):
    with pytest.raises(InputError, match="other files"):
        save_decoder(load_decoder(folder), tmp_path)
    assert (folder / "decoder.json").exists()


def test_format_1_opens(tmp_path):
    """Written out by hand, as released. Every later version must still read this."""
    from safetensors.numpy import save_file

    seen = {
        "channels": ["C3", "C4"],
        "types": ["eeg", "eeg"],
        "sfreq": 100.0,
        "n_samples": 0,
        "n_frequencies": 1,
    }
    manifest = {
        "format_version": 1,
        "classes": ["a", "b"],
        "window": [0, 0.02],
        "source": seen,
        "signal_steps": [{"kind": "Butterworth", "phase": "causal", "low": 1.0, "high": None, "order": 4}],
        "crops": {"starts": [0], "length": 2, "vote": False},
        "crop_layout": {**seen, "n_samples": 2},
        "trial_steps": [{"kind": "ZScore"}],
        "predictor": {"model": {"kind": "MLP", "units": [], "dropout": 0.6}, "members": 1},
        "checksums": {},
        "provenance": {
            "dataset": {},
            "events": {"a": ["1"]},
            "training": {},
            "subjects": ["1"],
            "recordings": [],
            "held_out": [],
            "synthetic": True,
        },
    }
    (tmp_path / "decoder.json").write_text(json.dumps(manifest))
    tensors = {
        "step0/scale": [2, 1],
        "step0/offset": [0, 1],
        "model/0.layers.1.weight": [[0, 0, 0, 0], [1, 0, 0, -1]],
        "model/0.layers.1.bias": [0, 0],
    }
    save_file(
        {name: np.array(value, "f4") for name, value in tensors.items()}, tmp_path / "tensors.safetensors"
    )
    decoder = load_decoder(tmp_path)
    x = decoder.fitted.apply(np.array([[[3, 0], [0, 4]]], "f4"))
    assert decoder.predictor.probabilities(Examples.whole(x, np.zeros(1)))[0, 1] == pytest.approx(
        1 / (1 + np.exp(5 - 6))
    )
