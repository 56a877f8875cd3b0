# The accuracy of two versions of EEGNet on new subjects, with two, three and four classes.
# Run it with `bcibench reproduce physionet_global`. docs/tables.md explains this file's format.
format_version: 1
title: Two versions of EEGNet, tested on new subjects of PhysioNet (Kessler 2021; Wang et al. 2020)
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
    The row "the study" is Kessler's EEGNet, and the row "Wang" is that of Wang et al.
  - >-
    Two of the study's runs with the same settings differ by up to 1.6 percentage points, so the figure
    of a single run is uncertain by about 2.
  - >-
    With 3 and 4 classes, the rest trials come from a separate baseline recording, so a model may recognise
    that recording rather than rest itself. dataset.rest=task takes them from the pauses between trials instead.
  - >-
    The overfitting columns, for 2, 3 and 4 classes, give the test accuracy minus the trained model's
    accuracy on its training trials.
