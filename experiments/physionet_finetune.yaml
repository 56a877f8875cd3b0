# EEGNet's accuracy on one subject, before and after fine-tuning to that subject.
# Run it with `bcibench reproduce physionet_finetune`. docs/tables.md explains this file's format.
format_version: 1
title: Fine-tuning EEGNet to PhysioNet subject 42 (Kessler 2021)
overrides:
  - dataset=physionet
  - dataset.trials_per_class=all
  - protocol=finetune
  - protocol.test_subjects=[42]
  - protocol.test_runs=[12]
n_subjects: 105
columns:
  - {name: before, metric: accuracy_before}
  - {name: after}
rows:
  - {name: 2 classes, overrides: [dataset.n_classes=2], published: [null, null]}
  - {name: 3 classes, overrides: [dataset.n_classes=3], published: [null, 76.19]}
notes:
  - >-
    Trained without subject 42, then on that subject's runs 4 and 8; tested on all of run 12.
  - >-
    The published 76.19 reuses training rest pieces in the test. Here the last third of the baseline's
    pieces tests, and training pieces that overlap them are left out.
  - >-
    The test has 15 or 22 trials, so one trial is worth 5 to 7 points.
