# The visual study's four networks, on stimuli that are seen (presentation) or recalled (refresh).
# Run it with `bcibench reproduce visual_networks`. docs/tables.md explains this file's format.
format_version: 1
title: The visual study's MLP, CNN and LSTMs on visual evoked responses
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
    The study's data is not public. It has 32 channels, and trials of 1.5 s in which a face, a scene or a word
    was seen (presentation) or recalled (refresh). "Binned" means averaged over bins of 40 ms.
  - >-
    Choices: the signal is divided by the 90th percentile of its absolute values. The networks are trained
    by Adam with a learning rate of 0.001, in batches of 32, and stop early by the validation loss. The
    LSTM's dense layers get its output at every time step, which gives the "just under one million"
    parameters that the study states.
  - >-
    On an unfiltered recording, add experiment=visual. Without it, all four networks may fail to learn.
