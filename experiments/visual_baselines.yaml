# The visual study's baselines, trained for each subject (single) or on all subjects (universal).
# Run it with `bcibench reproduce visual_baselines`. docs/tables.md explains this file's format.
format_version: 1
title: SVM and sparse logistic regression on visual responses
public_data: false
overrides: [dataset=files, preprocessing=percentile, protocol=random_splits, protocol.repeats=500]
columns:
  - {name: presentation binned, data: presentation, overrides: ["preprocessing=[bins,percentile]"]}
  - {name: presentation, data: presentation}
  - {name: refresh binned, data: refresh, overrides: ["preprocessing=[bins,percentile]"]}
  - {name: refresh, data: refresh}
rows:
  - {name: SMLR single, overrides: [model=smlr], published: [58.69, 59.02, 37.96, 36.36]}
  - {name: SMLR universal, overrides: [model=smlr, protocol.pooled=true], published: [62.83, 57.54, 35.53, 34.50]}
  - {name: SVM single, overrides: [model=svm], published: [59.09, 57.45, 37.59, 37.04]}
  - {name: SVM universal, overrides: [model=svm, protocol.pooled=true], published: [62.02, 59.51, 35.66, 35.63]}
notes:
  - >-
    The study's data (32 channels, 1.5 s, face, scene or word) is not public. Choice: the scale is the
    90th percentile of absolute values.
  - >-
    Choices: an RBF kernel with C = 1, and an L1 weight of 1.
