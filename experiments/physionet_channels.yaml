# EEGNet's accuracy with each of the PhysioNet study's sets of electrodes.
# Run it with `bcibench reproduce physionet_channels`. docs/tables.md explains this file's format.
format_version: 1
title: EEGNet with different sets of electrodes on PhysioNet (Kessler 2021)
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
  - {name: all 64, overrides: [], published: [82.13, 72.63, 65.27, -5.53, -7.70, -7.23]}
  - {name: '16', overrides: ["dataset.channels='16'"], published: [78.75, 67.95, 56.89, -3.15, -4.39, -4.13]}
  - {name: '16_2', overrides: ["dataset.channels='16_2'"], published: [79.43, 67.08, 56.73, -2.59, -4.27, -4.29]}
  - {name: '16_openbci', overrides: ["dataset.channels='16_openbci'"], published: [79.29, 68.46, 58.01, -3.15, -5.22, -4.65]}
  - {name: '16_bs', overrides: ["dataset.channels='16_bs'"], published: [80.58, 71.15, 61.67, -2.95, -4.20, -4.45]}
  - {name: '5', overrides: ["dataset.channels='5'"]}
  - {name: '8', overrides: ["dataset.channels='8'"]}
  - {name: '8_2', overrides: ["dataset.channels='8_2'"]}
  - {name: '8_3', overrides: ["dataset.channels='8_3'"]}
  - {name: '8_4', overrides: ["dataset.channels='8_4'"]}
  - {name: '8_5', overrides: ["dataset.channels='8_5'"]}
  - {name: '8_6', overrides: ["dataset.channels='8_6'"]}
  - {name: '12', overrides: ["dataset.channels='12'"]}
  - {name: '14', overrides: ["dataset.channels='14'"]}
  - {name: '14_2', overrides: ["dataset.channels='14_2'"]}
  - {name: '14_3', overrides: ["dataset.channels='14_3'"]}
  - {name: '14_4', overrides: ["dataset.channels='14_4'"]}
  - {name: '18', overrides: ["dataset.channels='18'"]}
  - {name: '21', overrides: ["dataset.channels='21'"]}
notes:
  - >-
    Each row is one of the study's sets of electrodes. Its name starts with their number, except that the set
    12 has 13. The study defines the sets in the rows from 5 to 21, but gives no figures for them.
  - >-
    The set 16_bs has no electrode over the motor cortex. `bcibench audit` shows what a model uses instead.
  - >-
    Two of the study's runs with the same settings differ by up to 1.6 percentage points, so the figure
    of a single run is uncertain by about 2.
  - >-
    The overfitting columns, for 2, 3 and 4 classes, give the test accuracy minus the trained model's
    accuracy on its training trials.
