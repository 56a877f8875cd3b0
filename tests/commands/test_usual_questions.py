"""Seeds as repeats, learning curves, and data sets against each other."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bcibench as library
from bcibench.protocols.across import SubjectKFold
from bcibench.protocols.finetune import FineTune
from bcibench.protocols.folds import make_folds
from protocols.test_protocols import make_table
from support.cli import SMALL, bcibench, refusal
from support.signals import noise

SIX = "dataset.n_subjects=6 dataset.n_sessions=1 dataset.trials_per_run=8 dataset.effect=0.25"
TWO_SETS = "dataset={a:synthetic,b:synthetic} dataset.a.n_subjects=2 dataset.b.n_subjects=2 model=csp_lda"


@pytest.mark.parametrize(
    "protocol", ["protocol.k=2", "protocol=random_splits protocol.pooled=true protocol.repeats=1"]
)
@pytest.mark.slow
def test_seeds_are_repeats_in_a_grid_and_in_compare(protocol):
    sizes = "protocol.n_train_subjects=1,2" if "k=2" in protocol else "model.n_components=2,4"
    grid = bcibench("run -m model=csp_lda preprocessing=bandpass seed=0,1,2", SIX, protocol, sizes)
    hits = {}
    for job in grid.result["jobs"]:
        rows = pd.read_csv(f"{job['out']}/predictions.csv")
        hits.setdefault(job["name"].split()[1], []).append(
            (rows.label == rows.predicted).groupby(rows.subject).mean()
        )
    compared = bcibench("compare", [grid.out]).result
    for rows in (grid.result["configurations"], compared["rows"]):
        assert len(rows) == 2
        for row in rows:
            by_seed = np.mean(hits[row["name"]], axis=1)
            assert (row["score"], row["seed_std"]) == pytest.approx((by_seed.mean(), by_seed.std(ddof=1)))
    first, second = (np.mean(hits[row["name"]], axis=0) for row in compared["rows"])
    (pair,) = compared["pairs"]
    assert pair["p"] == pytest.approx(stats.wilcoxon(np.round(first - second, 12)).pvalue)
    assert len(bcibench("compare", [grid.result["run_id"]]).result["rows"]) == 2
    assert (grid.out / "plots/curve.png").exists() and grid.stdout.count("±") == 3


@pytest.mark.slow
def test_a_table_is_repeated_over_seeds():
    line = "reproduce visual_baselines dataset=synthetic rows=[SVM_universal] columns=[presentation]"
    line += " protocol.repeats=1 dataset.n_subjects=2"
    alone = [bcibench(line, f"seed={seed}").result["cells"][0]["ours"] for seed in (0, 1)]
    both = bcibench(line, "seed=0,1")
    (cell,) = both.result["cells"]
    assert (cell["ours"], cell["spread"]) == pytest.approx((np.mean(alone), np.std(alone, ddof=1)))
    assert "over 2 seeds" in both.stdout


@settings(max_examples=6)
@given(
    st.integers(0, 99),
    st.integers(1, 3),
    st.sampled_from([SubjectKFold(k=3, shuffle=True), FineTune(valid=0.2)]),
)
def test_a_learning_curve_adds_training_data_and_keeps_the_test_trials(seed, count, protocol):
    table, tunes = make_table(6, 6), isinstance(protocol, FineTune)

    def folds(n):
        limits = {"n_train_subjects": n} | ({"calibration_trials": n} if tunes else {})
        return make_folds(protocol.changed(**limits), table, "ab", seed)

    for few, more, every in zip(folds(count), folds(count + 1), folds(None), strict=True):
        assert few.test.tolist() == more.test.tolist() == every.test.tolist()
        assert set(few.seen) < set(more.seen) <= set(every.seen)
        assert table["subject"][np.r_[few.train, few.valid]].nunique() == count
        assert len(few.tune) == 2 * count * tunes


def test_a_limit_beyond_the_data_is_refused(trained, physionet):
    assert "has 2 subjects to train on" in refusal("run model=knn protocol.n_train_subjects=3", SMALL)
    line = ["finetune", f"decoder={trained.out}", f"input={physionet}/S042/S042R08.edf", "training.epochs=1"]
    few, every = bcibench(line, "calibration_trials=2"), bcibench(line)
    assert few.result["n_train"] == 4 and few.predictions["onset"].equals(every.predictions["onset"])
    assert "not 99" in refusal(line, "calibration_trials=99")


def test_predict_scores_a_dataset_as_the_run_did(trained, physionet):
    line = ["predict", f"decoder={trained.out}", "dataset=physionet", f"dataset.root={physionet}"]
    done = bcibench(line, "dataset.subjects=[1,42]")
    tested = done.predictions.query("subject == 42")
    np.testing.assert_allclose(tested["p_left"], trained.predictions["p_left"], atol=1e-6)
    assert done.result["by_subject"]["42"] == trained.result["accuracy"]
    assert "trained on recordings of subject 1," in done.stderr
    swapped = bcibench(line, "dataset.subjects=[42] events={left:right,right:left}")
    assert swapped.result["accuracy"] == pytest.approx(1 - trained.result["accuracy"])
    assert "resample=true" in refusal(line[:2], "dataset=synthetic")


@pytest.mark.slow
def test_one_data_set_trains_and_another_tests_over_what_they_share():
    other = "dataset.b.seed=1 dataset.b.sfreq=200 dataset.b.n_classes=3 dataset.b.montage=[Pz,C4,C3]"
    done = bcibench(
        "run protocol=cross_dataset protocol.test_datasets=b preprocessing=bandpass", TWO_SETS, other
    )
    (fold,), result = done.result["folds"], done.result
    assert (fold["train_subjects"], fold["test_subjects"]) == (["a:1", "a:2"], ["b:1", "b:2"])
    assert (result["channels"], result["sfreq"], result["classes"]) == (["C3", "C4"], 128, ["left", "right"])
    assert result["accuracy"] > 0.8 and result["dropped"] == {"of a class that is not shared": 40}
    assert bcibench("rerun", [done.out]).result["rerun"]["same_predictions"]
    assert "dataset.a.subjects" in refusal("run dataset.subjects=[1]", TWO_SETS)
    assert "several data sets" in refusal("run model=knn protocol=cross_dataset")


def test_classes_of_other_names_are_matched_and_a_changed_copy_is_caught():
    from scipy.signal import resample_poly

    x, y = 1e-5 * noise(20, 2, 300), np.arange(20) % 2
    names = {"channels": ["C3", "C4"]}
    one = library.from_arrays(x, np.array(["l", "r"])[y], 100, **names)
    settings = {
        "model": "knn",
        "protocol": "cross_dataset",
        "overrides": ["dataset.events={l:[l,L],r:[r,R]}"],
    }
    two = library.from_arrays(1e-5 * noise(20, 2, 600, seed=5), np.array(["L", "R"])[y], 200, **names)
    assert library.run({"one": one, "two": two}, **settings).predictions["label"].tolist() == ["l", "r"] * 20
    with pytest.raises(library.InputError, match="share no two classes"):
        library.run([one, two], "knn")
    copy = library.from_arrays(3 * resample_poly(x, 2, 1, axis=2), np.array(["L", "R"])[y], 200, **names)
    with pytest.raises(library.InputError, match="Leakage: one and two hold 1 of the same recordings"):
        library.run({"one": one, "two": copy}, **settings)
    assert "Leakage" in refusal(
        "run protocol=cross_dataset dataset.b.montage=[C3,C4,Cz] dataset.a.montage=[C3,C4,Cz]", TWO_SETS
    )


@pytest.mark.slow
def test_a_filtered_copy_of_real_recordings_is_caught_and_other_people_are_not(recordings):
    roots = [f"dataset.{n}.root={recordings}/physionet-{k}ch" for n, k in (("whole", 64), ("few", 16))]
    line = "run dataset={whole:physionet,few:physionet} dataset.whole.subjects=[1,2,3] model=knn"
    assert "'dataset.few.exclude=[3]'" in refusal(line, roots, "dataset.few.subjects=[3,4,5]")
    assert len(bcibench(line, roots, "dataset.few.subjects=[4,5,6]").result["channels"]) == 16
