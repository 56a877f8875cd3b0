# EEGNet's accuracy by time window. A row's name is its window, in seconds from the cue.
# Run it with `bcibench reproduce physionet_windows`. docs/tables.md explains this file's format.
format_version: 1
title: EEGNet with different time windows on PhysioNet (Kessler 2021)
overrides: [dataset=physionet, preprocessing=none, model=eegnet, training=step_decay, protocol=subject_kfold,
  training.draw_test_loss=true]
n_subjects: 105
columns:
  - {name: 2 classes, overrides: [dataset.n_classes=2]}
  - {name: 3 classes, overrides: [dataset.n_classes=3]}
  - {name: 4 classes, overrides: [dataset.n_classes=4]}
  - {name: overfitting 2, overrides: [dataset.n_classes=2], metric: test_minus_train}
  - {name: overfitting 3, overrides: [dataset.n_classes=3], metric: test_minus_train}
  - {name: overfitting 4, overrides: [dataset.n_classes=4], metric: test_minus_train}
rows:
  - {name: '0..1', overrides: ["dataset.window=[0,1]"], published: [80.79, 73.09, 62.33, -4.45, -7.29, -4.98]}
  - {name: '0..3', overrides: ["dataset.window=[0,3]"], published: [82.24, 74.27, 65.07, -5.73, -7.82, -7.21]}
  - {name: '-0.5..3', overrides: ["dataset.window=[-0.5,3]"], published: [81.65, 75.17, 65.27, -6.42, -7.95, -7.39]}
  - {name: '0..4', overrides: ["dataset.window=[0,4]"], published: [82.53, 70.50, 65.03, -6.27, -8.51, -8.13]}
  - {name: '-1..5', overrides: ["dataset.window=[-1,5]"], published: [88.54, 80.98, 71.03, -5.43, -5.43, -8.32]}
notes:
  - >-
    A row's name gives the window's start and end, in seconds from the cue. A trial whose window reaches
    past the end of its recording is dropped rather than padded, and is counted in its run's result.json.
  - >-
    Two of the study's runs with the same settings differ by up to 1.6 percentage points, so the figure
    of a single run is uncertain by about 2.
  - >-
    The overfitting columns, for 2, 3 and 4 classes, give the test accuracy minus the trained model's
    accuracy on its training trials.
