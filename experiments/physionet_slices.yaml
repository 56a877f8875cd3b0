# EEGNet's accuracy when each trial is cut into 2, 4 or 8 slices that are scored separately.
# Run it with `bcibench reproduce physionet_slices`. docs/tables.md explains this file's format.
format_version: 1
title: EEGNet on slices of PhysioNet trials (Kessler 2021)
overrides: [dataset=physionet, preprocessing=none, model=eegnet, training=step_decay, protocol=subject_kfold,
  training.draw_test_loss=true, "dataset.window=[0,4]"]
n_subjects: 105
columns:
  - {name: 2 classes, overrides: [dataset.n_classes=2]}
  - {name: 3 classes, overrides: [dataset.n_classes=3]}
  - {name: 4 classes, overrides: [dataset.n_classes=4]}
  - {name: overfitting 2, overrides: [dataset.n_classes=2], metric: test_minus_train}
  - {name: overfitting 3, overrides: [dataset.n_classes=3], metric: test_minus_train}
  - {name: overfitting 4, overrides: [dataset.n_classes=4], metric: test_minus_train}
rows:
  - {name: 2 slices, overrides: [dataset.slices=2], published: [71.76, 56.15, 46.86, -5.02, -8.42, -6.93]}
  - {name: 4 slices, overrides: [dataset.slices=4], published: [58.78, 47.49, 35.10, -3.17, -5.71, -5.42]}
  - {name: 8 slices, overrides: [dataset.slices=8], published: [60.65, 40.73, 32.29, -2.57, -5.27, -4.87]}
notes:
  - >-
    0-4 s is cut into equal pieces after the split, and each is scored as a trial.
  - >-
    The study ran the same settings twice and differed by up to 1.6 points, so one run is good to about 2.
  - >-
    Eight slices need many people: the author's weights, trained on 84, score 62.7 on slices cut as ours
    are (24 of his training subjects, where he logged 63.1).
  - Overfitting is the test accuracy less the final model's on its training trials.
