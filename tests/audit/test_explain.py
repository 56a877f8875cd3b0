"""`bcibench explain` as a whole, on planted signals."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from audit.planted import CHANNELS, as_dataset, plant, train
from torch import nn

import bcibench
from bcibench.data import Synthetic
from bcibench.reports.scalp_maps import draw_electrode_values
from bcibench.utils import ledger
from bcibench.utils.files import write_text
from promises.records import summary, unpacked
from support import cli

SIMULATED = "dataset.n_subjects=2 dataset.n_sessions=1 dataset.trials_per_run=20 dataset.effect=0.8"


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes longer than all else."""
    for name in "places bands_and_times evoked power_change patterns frequency_responses".split():
        monkeypatch.setattr(f"bcibench.reports.explain_plots.plot_{name}", lambda *_: None)
    monkeypatch.setattr("bcibench.reports.explain_page.write_page", lambda *_, **__: None)


def named(explained):
    return explained.table.query("named").groupby("kind")["name"].agg(list).to_dict()


def assert_names_the_planted_rhythm(explained):
    found = explained.summary
    assert named(explained)["electrode"] == ["C3"]
    assert [(band["low"], band["high"]) for band in found["bands"] if band["named"]] == [(18, 24)]
    best = max(found["times"], key=lambda time: time["relevance"])
    assert best["named"] and 1 <= best["start"] < best["stop"] <= 1.5
    assert all(1 <= time["start"] < 1.5 for time in found["times"] if time["named"])
    assert abs(found["electrodes"]["CP3"]) < found["electrodes"]["C3"] / 4
    assert re.match(r"It relies most on C3; .*18 to 24 Hz; on 1(\.25)? to 1\.(25|5) s", found["sentences"][1])


@pytest.mark.parametrize("loud_hz", [10, pytest.param(21, marks=pytest.mark.slow)])
def test_a_classical_model_is_explained_by_the_planted_rhythm(no_plots, loud_hz):
    run = train(as_dataset(*plant(loud_hz=loud_hz)), "csp_lda")
    explained = bcibench.explain(run, track=False)
    assert_names_the_planted_rhythm(explained)
    assert explained.summary["score"] == run.summary["score"] == 1  # so no accuracy is lost to a small change
    assert "blocks" in explained.summary["intervals_over"]


class OwnNetwork(nn.Module):
    """It opens with spatial filters, and then filters in time."""

    def __init__(self, n_channels, n_classes):
        super().__init__()
        self.filters = nn.Sequential(nn.Conv1d(n_channels, 4, 1), nn.Conv1d(4, 4, 15, groups=4))
        self.dense = nn.Linear(4, n_classes)

    def forward(self, x):
        return self.dense(torch.log(self.filters(x).square().mean(dim=2) + 1e-6))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["shallow_motor", "braindecode", OwnNetwork])
def test_networks_are_explained_by_the_planted_rhythm(no_plots, model):
    overrides = {"training.epochs": 40 if model is OwnNetwork else 12}
    if model == "braindecode":
        pytest.importorskip("braindecode")
        overrides["model.name"] = "ShallowFBCSPNet"
    data = as_dataset(*plant(n_subjects=6, n_trials=40))
    options = {"protocol": "subject_kfold", "preprocessing": "zscore", "training": "cosine"}
    explained = bcibench.explain(train(data, model, overrides, **options), track=False)
    assert_names_the_planted_rhythm(explained)
    assert explained.summary["intervals_over"] == "6 subjects"
    patterns = explained.summary["patterns"]
    of_rhythm = [p for p in patterns if 17 < p["frequencies"][np.argmax(p["gains"])] < 25]
    assert any(p["electrodes"]["C3"] == 1 for p in of_rhythm)


@pytest.mark.slow
@pytest.mark.parametrize("shuffled_in", ["data", "training"])
def test_shuffled_labels_name_nothing_and_leave_no_map(tmp_path, shuffled_in):
    x, y, subjects = plant()
    if shuffled_in == "data":
        y = np.random.default_rng(0).permutation(y)
        ledger.mark_as_output_folder(tmp_path)
        write_text(tmp_path / "plots/places.pdf", "as from an earlier explanation")
    run = train(as_dataset(x, y, subjects), "csp_lda", {"shuffle_labels": shuffled_in == "training"})
    explained = bcibench.explain(run, out=tmp_path, track=False)
    assert "nothing to explain" in explained.summary["sentences"][1]
    assert [explained.summary[key] for key in ("electrodes", "bands", "times")] == [{}, [], []]
    assert {path.stem for path in tmp_path.glob("plots/*")} == set(explained.plots) == {"evoked", "erd"}


@pytest.mark.slow
def test_the_page_stands_alone_and_is_filed_under_the_run(store):
    x, y, subjects = plant()
    data = as_dataset(x, np.where(y == "on", "<b>on", "off"), subjects, [f"<i>{n}" for n in range(6)])
    run = train(data, "fbcsp", track=True)
    done = cli.bcibench("explain", [f"decoder={run.summary['run_id']}"])
    page = (done.out / "explain.html").read_text()
    assert page.index("It relies most on &lt;i&gt;2") < page.index("<h2>")
    assert "<i>" not in page and set(re.findall(r'src="(\w+):', page)) == {"data"}
    assert "the mean over the whole trial" in page and done.result["regions"] == []
    assert "20-24 Hz" in done.result["patterns"][0]["name"]
    assert store.run(done.result["run_id"]).data.tags["mlflow.parentRunId"] == run.summary["run_id"]
    filed = {item.path for item in store.client.list_artifacts(done.result["run_id"])}
    assert {"explain.html", "result.json", "places.pdf", "patterns.png", "erd.pdf"} <= filed
    assert bcibench.load(run.summary["run_id"]).classes == ("<b>on", "off")  # the new child is not a fold


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "model=csp_lda preprocessing=filter_bank protocol=within_subject protocol.k=2",
        "model=lda preprocessing=[bandpass,csp] dataset.slices=3 dataset.n_classes=3 protocol=loso",
        "model=smlr preprocessing=stft preprocessing.stft.n_fft=32 preprocessing.stft.hop=32 protocol=loso",
        "model=tangent_space preprocessing=[bandpass,running_align] training.online_lr=0.05 protocol=loso",
        "model=knn preprocessing=[bandpass,align,csp] dataset.resample=64 protocol=loso metric=roc_auc",
        "model=shallow_motor preprocessing=[bandpass,zscore] training=cosine training.epochs=8 "
        "training.ensemble=2 augmentation.crops=2 augmentation.crop_seconds=2 protocol=finetune "
        "protocol.test_subjects=[2]",
    ],
)
def test_all_kinds_of_decoder_give_their_runs_score_and_the_simulated_rhythms(no_plots, options):
    run = cli.bcibench("run", SIMULATED, options)
    found = cli.bcibench("explain", [f"decoder={run.out}"]).result
    assert found["score"] == pytest.approx(run.result["score"], abs=1e-9) and not found["warnings"]
    assert list(found["electrodes"]) == run.result["channels"]
    assert max(found["bands"], key=lambda band: band["relevance"])["name"] in ("8 to 13 Hz", "18 to 24 Hz")
    assert "central" in max(found["regions"], key=lambda region: region["relevance"])["name"]


@pytest.mark.slow
def test_an_eog_channel_that_only_removes_blinks_has_no_relevance(no_plots):
    x, y, subjects = plant()
    blinks = 100 * np.random.default_rng(1).normal(size=(len(x), 1, x.shape[2]))
    x = np.concatenate([x + 0.3 * blinks, blinks], axis=1)
    run = train(as_dataset(x, y, subjects, [*CHANNELS, "EOG"]), "csp_lda", preprocessing="eog_regression")
    explained = bcibench.explain(run, track=False)
    assert named(explained)["electrode"] == ["C3"] and abs(explained.summary["electrodes"]["EOG"]) < 0.03


@pytest.mark.slow
def test_a_short_response_to_rare_targets_is_timed_from_the_cue():
    rng = np.random.default_rng(0)
    is_target = rng.permutation(320) % 8 == 0
    x = 3 * rng.normal(size=(320, 2, 20))
    x[is_target, 1, 15:] += 5  # from 0.1 s after the cue
    data = as_dataset(x, np.where(is_target, "target", "other"), 1, ["Fz", "Pz"], tmin=-0.05)
    run = train(data, "lda")
    explained = bcibench.explain(run, track=False)
    assert (explained.summary["metric"], explained.summary["score"]) == ("roc_auc", run.summary["score"])
    assert explained.summary["sentences"][1].startswith("It relies most on Pz; ")
    assert explained.summary["sentences"][1].endswith("on 0.1 to 0.15 s from the cue.")
    assert all(band["high"] - band["low"] >= 5 for band in explained.summary["bands"])


def test_one_fold_can_be_named_in_three_ways_and_a_final_decoder_is_refused(no_plots):
    run = train(as_dataset(*plant(n_trials=40)), "csp_lda", final=True)
    ways = [(run, {"fold": 1}), (run.out / "fold-1", {}), (bcibench.load(run, fold=1), {})]
    first, *others = [bcibench.explain(way, track=False, **options).summary for way, options in ways]
    assert first["score"] == run.summary["folds"][1]["accuracy"] and first["electrodes"]
    assert all(other["electrodes"] == first["electrodes"] for other in others)
    with pytest.raises(bcibench.InputError, match="no held-out trials"):
        bcibench.explain(run.out / "decoder")
    with pytest.raises(bcibench.InputError, match="has the finished folds 0, 1"):
        bcibench.explain(run, fold=2)


@pytest.mark.slow
def test_data_that_moved_or_changed_is_reported(no_plots, physionet, tmp_path):
    root = shutil.copytree(physionet, tmp_path / "data")
    line = "run dataset=physionet dataset.subjects=found preprocessing=bandpass model=csp_lda protocol=loso"
    run = cli.bcibench(line, [f"dataset.root={root}"])
    moved = root.rename(tmp_path / "moved")
    decoder = [f"decoder={run.out}"]
    assert "Give root=DIR" in cli.refusal("explain", decoder)
    assert cli.bcibench("explain", decoder, [f"root={moved}"]).result["score"] == run.result["score"]
    shutil.rmtree(moved / "S002")
    assert "held-out trials are not in its dataset" in cli.refusal("explain", decoder, [f"root={moved}"])


@pytest.mark.slow
def test_joined_datasets_are_explained_and_root_is_refused_with_a_remedy_that_works(no_plots):
    members = {name: as_dataset(*plant(n_trials=40, seed=seed)) for seed, name in enumerate("ab")}
    run = bcibench.run(members, "csp_lda", protocol="cross_dataset", track=False)
    assert named(bcibench.explain(run, track=False))["electrode"] == ["C3"]
    with pytest.raises(bcibench.InputError, match="not one folder") as refusal:
        bcibench.explain(run, root=run.out)
    assert "root=DIR" not in str(refusal.value)
    with pytest.raises(bcibench.InputError, match="Leave one of them out"):
        bcibench.explain(run, root=run.out, dataset=members["a"])


@pytest.mark.slow
def test_the_sentence_says_how_late_a_long_filter_makes_the_times(no_plots):
    run = train(
        as_dataset(*plant(n_trials=80)), "csp_lda", {"preprocessing.fir.high": 40}, preprocessing="fir"
    )
    found = bcibench.explain(run, track=False).summary
    assert found["filter_delay"] == pytest.approx(0.5)
    assert found["sentences"][1].endswith(
        "1.5 to 2 s from the cue, in a signal that its filters delay by about 0.50 s."
    )


@pytest.mark.slow
@pytest.mark.parametrize("fold", [0, None])
def test_a_subject_with_a_missing_electrode_that_is_interpolated_is_shown(no_plots, monkeypatch, fold):
    x, y, subjects = plant(n_subjects=2, n_trials=40)
    x[subjects == 0, CHANNELS.index("F4")] = np.nan
    x[subjects == 0, CHANNELS.index("Pz"), 100:] += 40
    run = bcibench.run(
        as_dataset(x, y, subjects), "csp_lda", preprocessing="interpolate", protocol="loso", track=False
    )
    shown = []
    monkeypatch.setattr("bcibench.reports.explain_plots.plot_evoked", lambda data, *_: shown.append(data))
    bcibench.explain(run, fold=fold, track=False)
    at_pz = shown[0].evoked[:, CHANNELS.index("Pz")]
    assert np.isfinite(shown[0].evoked).all() and np.isfinite(shown[0].power_change).all()
    assert at_pz[:, 110:].mean() - at_pz[:, :90].mean() == pytest.approx(20 if fold is None else 40, abs=2)


@pytest.mark.slow
def test_an_own_dataset_is_asked_for_and_other_labels_are_noticed(no_plots):
    class Mine(Synthetic):
        swapped: bool = False

        def event_map(self):
            return {"left": "right", "right": "left"} if self.swapped else super().event_map()

    data = Mine(n_subjects=1, n_sessions=1, trials_per_run=20, effect=0.8, resample=100)
    run = train(data, "csp_lda", preprocessing="bandpass")
    with pytest.raises(bcibench.InputError, match="pass the dataset as dataset="):
        bcibench.explain(run)
    assert bcibench.explain(run, dataset=data, track=False).summary["warnings"] == []
    relabelled = bcibench.explain(run, dataset=data.changed(swapped=True), track=False)
    assert "labels, or your own code, may have changed" in relabelled.summary["warnings"][0]


@pytest.mark.slow
@pytest.mark.parametrize("release", ["c8e18be", "060467a"])
def test_runs_of_the_releases_are_explained(no_plots, release, tmp_path):
    with unpacked(release, tmp_path) as folder:
        runs = [
            path.parent for path in sorted(folder.glob("*/fold-0")) if not path.parent.name.startswith("own")
        ]
        runs = [run for run in runs if summary(run)["config"]["dataset"]["kind"] == "Synthetic"][:4]
        assert runs
        for run in runs:
            for reference in (run, summary(run)["run_id"]):
                found = bcibench.explain(reference, track=False).summary
                assert found["score"] == pytest.approx(summary(run).get("score", summary(run)["accuracy"]))


@pytest.mark.slow
def test_drawing_leaves_matplotlib_as_it_was(tmp_path):
    program = f"""
import sys, pathlib, matplotlib
from bcibench.reports.figures import open_figure
from bcibench.reports.scalp_maps import draw_electrode_values
with open_figure(pathlib.Path(sys.argv[1])) as axes:
    assert draw_electrode_values(axes, dict(zip({CHANNELS}, range(6))), 5) is not None
import matplotlib.pyplot as plt
assert matplotlib.get_backend(auto_select=False) is None and not plt.get_fignums()
"""
    subprocess.run([sys.executable, "-c", program, tmp_path / "map.png"], check=True)


@pytest.mark.slow
def test_a_map_does_not_smear_an_electrode_along_its_edge():
    from matplotlib.figure import Figure

    values = {name: float(name == "P4") for name in "Fp1 Fp2 F7 F8 C3 Cz C4 P3 Pz P4 O1 O2".split()}
    pixels = draw_electrode_values(Figure().subplots(), values, 1).get_array()
    assert np.nanmax(pixels) > 0.9 and np.nanmax(pixels[len(pixels) // 2 + 2 :]) < 0.05  # the front half


@pytest.mark.slow
def test_an_audit_leaves_no_scalp_map_of_an_earlier_one(tmp_path, monkeypatch):
    line = ["audit controls=[] model=csp_lda", cli.SMALL]
    cli.bcibench(*line, out=tmp_path)
    assert (tmp_path / "plots/scalp.png").exists()
    monkeypatch.setattr("bcibench.workflows.audit.measure_electrode_relevance", lambda *_: [])
    cli.bcibench(*line, out=tmp_path)
    assert not list(tmp_path.glob("plots/scalp.*"))
