import re

import numpy as np
import pytest

from support.cli import bcibench

SIMULATED = (
    "audit dataset.n_subjects=8 dataset.n_sessions=1 dataset.trials_per_run=15 "
    "dataset.window=[0,2] protocol.k=2 model=tangent_space"
)


def reported(done):
    return {finding["control"] for finding in done.result["findings"]}


@pytest.mark.slow
def test_a_planted_gaze_artefact_is_reported(store):
    done = bcibench(
        SIMULATED,
        "dataset.gaze=30 model=lda preprocessing=bins preprocessing.bins.seconds=0.25",
        ["name='<script>'"],
    )
    assert set(done.result["controls"]) == set(
        "full shuffled_labels pre_cue eye_channels motor_channels slow_band mu_beta_band".split()
    )
    assert {"eye_channels", "slow_band"} <= reported(done)
    assert not {"pre_cue", "mu_beta_band", "run_confound"} & reported(done)
    for key in ("reliance", "relevance"):
        assert max(done.result[key], key=done.result[key].get) in ("F7", "F8", "Fp1", "Fp2")
    page = (done.out / "audit.html").read_text()
    assert page.index("beside the eyes suffice") < page.index("<h2>Controls")
    assert ("95% CI" in page, "<script>" in page, "synthetic" in page) == (True, False, True)
    assert set(re.findall(r'src="(\w+):', page)) == {"data"}
    assert "audit.html" in [item.path for item in store.client.list_artifacts(done.result["run_id"])]


@pytest.mark.slow
def test_pure_motor_imagery_raises_no_warning():
    done = bcibench(SIMULATED, "dataset.effect=0.5")
    assert reported(done) >= {"mu_beta_band", "motor_channels"}
    assert {finding["level"] for finding in done.result["findings"]} == {"note"}
    times, accuracy = np.array(done.result["accuracy_over_time"]["8-30 Hz power"]).T
    assert accuracy[times <= 0].max() < 0.62 < accuracy[times > 1].min()


@pytest.mark.slow
def test_unsupported_controls_are_skipped_and_baseline_rest_is_flagged(physionet):
    line = (
        "audit dataset=physionet dataset.subjects=found dataset.n_classes=3 "
        "dataset.channels=[C3,C4] preprocessing=bandpass model=csp_lda protocol.k=3"
    )
    done = bcibench(line, [f"dataset.root={physionet}"])
    assert done.result["skipped"] == {
        "eye_channels": "no electrode with a 10-05 name is there",
        "motor_channels": "every electrode is there already",
        "slow_band": "the preprocessing removes that band",
    }
    assert "The class 'rest' can be told by its run alone" in done.stdout
