"""Whatever the user sets has an effect, or they are told."""

import numpy as np
import pytest

from bcibench.data.readers.by_suffix import read_recording
from support.cli import SMALL, bcibench, refusal
from support.signals import recording, write_csv, write_edf

ONE_FOLD = (
    "dataset.n_subjects=3 dataset.n_sessions=1 dataset.trials_per_run=8 protocol=loso "
    "protocol.test_subjects=[1]"
)


def own(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return ["--config-dir", folder]


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        (
            "model=csp_lda training.batch_size=8 training.epochs=5",
            "training.batch_size, training.epochs have",
        ),
        ("model=csp_lda training=cosine", "training has no effect: CSPLDA is fitted in one go"),
        ("training.steps=2 training.epochs=9", "training.epochs has no effect: training.steps"),
        ("training.epochs=1 training.momentum=0.5", "training.optimizer=sgd"),
        ("model=shallow_convnet training.epochs=1 model.crop_steps=2", "model.cropped=true"),
        ("model=csp_lda preprocessing=eog_regression", "no EOG channel"),
        ("model=csp_lda augmentation.vote=false", "one crop"),
    ],
)
def test_a_setting_without_effect_is_named_on_screen_and_in_the_result(line, warning):
    done = bcibench("run", ONE_FOLD, line)
    assert warning in done.stderr and warning in done.result["warnings"][0]


@pytest.mark.parametrize("line", ["experiment=demo model=csp_lda", "training=cosine training.steps=2"])
def test_what_a_shipped_recipe_sets_is_not_blamed_on_the_user(line):
    assert "no effect" not in bcibench("run", ONE_FOLD, line).stderr


def test_a_recipe_applies_or_says_what_it_lacks(tmp_path):
    body = "training: {epochs: 3, momentum: 0.5}\n"
    folder = own(
        tmp_path, {"experiment/bare.yaml": body, "experiment/whole.yaml": f"# @package _global_\n{body}"}
    )
    assert "# @package _global_" in refusal("run experiment=bare", folder)
    done = bcibench("run experiment=whole", ONE_FOLD, folder)
    assert done.result["folds"][0]["epochs"] == 3 and "training.momentum has no effect" in done.stderr


def test_a_file_that_a_shipped_one_hides_is_never_passed_over(tmp_path):
    folder = own(tmp_path, {"training/step_decay.yaml": "epochs: 3\n"})
    assert "another name" in refusal("run training=step_decay", folder)
    assert "step_decay.yaml has no effect" in bcibench("run model=knn", ONE_FOLD, folder).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run preprocessing=[bandpass,zscore,bandpass]", "lists bandpass twice"),
        ("audit --cfg", "--cfg is for `bcibench run`"),
        ("audit search=eegnet", "Add -m"),
        ("export -m decoder=x", "-m is for `bcibench run`"),
    ],
)
def test_what_cannot_apply_is_refused(line, message):
    assert message in refusal(line)


@pytest.mark.slow
def test_the_other_commands_tell_too(trained, physionet):
    decoder, given = [f"decoder={trained.out}"], [f"input={physionet}/S042/S042R08.edf"]
    for line, warning in [
        (["live step=160 markers=m outlet=o", decoder, given], "markers has no effect"),
        (["predict time_column=x", decoder, given], "time_column has no effect: it is not for .edf"),
        (
            ["finetune training.epochs=1 training.ensemble=3", decoder, given],
            "training.ensemble has no effect",
        ),
        (["export max_trials=2 unit=uV", decoder], "unit has no effect"),
        (
            ["inspect dataset=synthetic dataset.n_subjects=1 preprocessing=bandpass"],
            "preprocessing has no effect",
        ),
        (["run model=knn dataset.exclude=[33] hydra.run.dir=x", ONE_FOLD], "hydra.run.dir has no effect"),
        (["run model=knn dataset.exclude=[33]", ONE_FOLD], "dataset.exclude has no effect on 33"),
        (
            ["run -m search=custom search.trials=1 model=knn training.lr=0.1,0.2", SMALL],
            "training.lr has no effect",
        ),
    ]:
        assert warning in bcibench(*line).stderr


def test_a_short_training_in_volts_is_told_the_cause():
    assert "input is in volts" in bcibench("run training.epochs=8", SMALL).stderr
    scaled = bcibench("run training.epochs=1 preprocessing=zscore shuffle_labels=true", SMALL)
    assert scaled.result["at_chance"] and "in volts" not in scaled.stderr


@pytest.mark.slow
def test_each_figure_of_unequal_folds_says_what_it_is_a_mean_over():
    grid = bcibench("run -m model=knn,csp_lda", SMALL, "protocol.k=2 dataset.effect=0.1")
    assert (
        "mean over folds" in grid.stdout and "mean over 3 subjects" in bcibench("compare", [grid.out]).stdout
    )
    done = bcibench("run model=knn", SMALL, "protocol.k=2 dataset.effect=0.1")
    pooled = f"{100 * np.mean(done.predictions['label'] == done.predictions['predicted']):.1f}"
    assert pooled != f"{100 * done.result['accuracy']:.1f}"
    assert (
        f"{pooled}% correct over all test trials" in done.stderr
        and f"all test trials it is {pooled} %" in done.stdout
    )


@pytest.fixture
def spiked(tmp_path):
    """Two people, in each of whose recordings the first three trials hold a spike."""
    for subject in (1, 2):
        found = recording(60, seed=subject)
        for event in found.events[:3]:
            found.signal[0, event.sample + 50] = 1e-3
        write_csv(tmp_path / f"{subject}.csv", found)
    return [
        "dataset=files dataset.pattern={subject}.csv dataset.window=[0,1] dataset.events={a:1,b:2}",
        [f"dataset.root={tmp_path}"],
    ]


def test_fine_tuning_rejects_and_trials_are_counted_rather_than_crops(spiked, tmp_path):
    line = "run model=mlp preprocessing=reject training.epochs=1 "
    line += "augmentation.crops=3 augmentation.crop_seconds=0.8"
    first = bcibench(line, *spiked, "protocol=loso")
    assert [fold["n_rejected"] for fold in first.result["folds"]] == [3, 3]
    write_edf(tmp_path / "new.edf", read_recording(tmp_path / "1.csv"))
    tuned = bcibench("finetune", [f"decoder={first.out}", f"input={tmp_path}/new.edf"])
    assert tuned.result["n_rejected"] == 3
    both = bcibench(line, *spiked, "protocol=finetune protocol.test=0.01")
    assert all(fold["n_rejected"] > 3 for fold in both.result["folds"])


def test_fine_tuning_copies_the_target_class(spiked, monkeypatch):
    from bcibench.training import loop

    shown, train = [], loop.train

    def watched(network, settings, data, *more):
        shown.append(np.bincount(data.train.labels).tolist())
        return train(network, settings, data, *more)

    monkeypatch.setattr(loop, "train", watched)
    bcibench(
        "run model=mlp training.epochs=1 dataset.target=a augmentation.copies=2",
        *spiked,
        "protocol=finetune protocol.test_subjects=[1]",
    )
    assert shown == [[45, 14], [36, 11]]  # of 15 and 14 trials a person, 12 and 11 fine-tune
