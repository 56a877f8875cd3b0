# EEGNet's accuracy when each trial is cut into 2, 4 or 8 slices that are scored separately.
# Run it with `bcibench reproduce physionet_slices`. docs/tables.md explains this file's format.
format_version: 1
title: EEGNet on PhysioNet trials that are cut into shorter slices (Kessler 2021)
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
    The 4 s after each cue are cut into equal slices, and each slice is scored as a trial of its own. All
    slices of a trial are on the same side of the split into training and test trials.
  - >-
    Two of the study's runs with the same settings differ by up to 1.6 percentage points, so the figure
    of a single run is uncertain by about 2.
  - >-
    With eight slices, the published accuracy may need many training subjects. The way we cut the slices is
    not the cause of a lower score: Kessler's own network, trained on 84 subjects, scores 62.7 on our slices
    of 24 of those subjects, where he logged 63.1.
  - >-
    The overfitting columns, for 2, 3 and 4 classes, give the test accuracy minus the trained model's
    accuracy on its training trials.
