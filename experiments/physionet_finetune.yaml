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
    The network is trained on the other subjects, and then fine-tuned on subject 42's runs (recordings) 4
    and 8. It is tested on all of that subject's run 12, before and after the fine-tuning.
  - >-
    The rest trials are cut from a baseline recording. The published 76.19 is optimistic, because its test
    reuses rest trials that were trained on. We test on the last third of the rest trials, and leave out any
    training trial that overlaps them.
  - >-
    The test has 15 trials for two classes and 22 for three, so one trial is worth 5 to 7 percentage points.
