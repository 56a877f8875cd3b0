"""What a command takes over from a decoder's training, and what it refuses to ignore."""

import numpy as np
import pytest

from bcibench.data.recording import Event, Recording
from bcibench.decoder.inputs import ExpectedInput, list_baseline_warnings
from bcibench.decoder.provenance import Provenance
from bcibench.errors import InputError
from bcibench.workflows.decoder_lookup import LoadedDecoder, find_decoder
from bcibench.workflows.live import LiveOptions


def test_only_a_file_under_the_training_folder_is_read_like_the_training_files(
    trained, tmp_path, monkeypatch
):
    provenance = Provenance(dataset={"kind": "Files", "root": str(tmp_path), "unit": "mV"})
    loaded = LoadedDecoder(find_decoder(str(trained.out)).decoder.changed(provenance=provenance), None)
    monkeypatch.chdir(tmp_path)
    assert LiveOptions(decoder="", input="new.csv").reading(loaded).unit == "mV"
    assert LiveOptions(decoder="", stream="EEG").reading(loaded).unit is None


def test_a_folds_run_id_refuses_another_fold(trained):
    run_id = find_decoder(str(trained.out), fold=0).run_id
    find_decoder(run_id, fold=0)
    with pytest.raises(InputError, match="fold=1"):
        find_decoder(run_id, fold=1)


@pytest.mark.parametrize(
    ("n_samples", "cues", "breaks", "is_continuous"),
    [
        (900, [300], (), True),
        (900, [100, 500], (400,), True),
        (100, [0], (), False),
        (240, [0, 120], (120,), False),
    ],
)
def test_only_a_continuous_signal_is_warned_of_a_missing_baseline(n_samples, cues, breaks, is_continuous):
    events = tuple(Event(cue, "a") for cue in cues)
    recording = Recording(np.ones((1, n_samples)), ("Cz",), ("eeg",), 100, events, breaks)
    expected = ExpectedInput(recording.layout, (0, 1), (), Provenance(dataset={"baseline": [0, 0.1]}))
    assert bool(list_baseline_warnings(expected, recording)) == is_continuous
