# The visual study's four networks, on stimuli that are seen (presentation) or recalled (refresh).
# Run it with `bcibench reproduce visual_networks`. docs/tables.md explains this file's format.
format_version: 1
title: MLP, CNN and LSTM on visual responses
public_data: false
overrides: [dataset=files, preprocessing=percentile, training=early_stopping,
  protocol=random_splits, protocol.pooled=true, protocol.valid=0.2, protocol.repeats=10]
columns:
  - {name: presentation binned, data: presentation, overrides: ["preprocessing=[bins,percentile]"]}
  - {name: presentation, data: presentation}
  - {name: refresh binned, data: refresh, overrides: ["preprocessing=[bins,percentile]"]}
  - {name: refresh, data: refresh}
rows:
  - {name: MLP, overrides: [model=mlp], published: [54.29, 55.69, 34.33, 35.06]}
  - {name: CNN, overrides: [model=cnn], published: [60.04, 62.09, 34.75, 35.63]}
  - {name: LSTM, overrides: [model=lstm_sequence], published: [58.44, 63.61, 35.91, 37.72]}
  - {name: LSTM CNN, overrides: [model=lstm_cnn], published: [46.89, 64.36, 32.65, 34.30]}
notes:
  - >-
    The study's data (32 channels, 1.5 s, face, scene or word) is not public. Choice: the scale is the
    90th percentile of absolute values.
  - >-
    Choices: Adam at 0.001, batches of 32, and early stopping by the validation loss.
  - >-
    The LSTM's dense layers see every step, which gives the study's "just under one million" parameters.
    On an unfiltered recording add experiment=visual, without which none of the four may learn.
