# The accuracy of two versions of EEGNet on new subjects, with two, three and four classes.
# Run it with `bcibench reproduce physionet_global`. docs/tables.md explains this file's format.
format_version: 1
title: EEGNet across subjects on PhysioNet (Kessler 2021; Wang et al. 2020)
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
  - {name: the study, overrides: [], published: [82.01, 73.92, 65.57, -5.53, -7.70, -7.23]}
  - {name: Wang, overrides: [model=eegnet_wang, preprocessing=microvolts], published: [82.43, 75.07, 65.07, null, null, null]}
notes:
  - >-
    The study ran the same settings twice and differed by up to 1.6 points, so one run is good to about 2.
  - >-
    Rest comes from the baseline run, so a model may tell it apart by its run alone (dataset.rest=task avoids that).
  - Overfitting is the test accuracy less the final model's on its training trials.
