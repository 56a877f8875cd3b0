# The visual study's four networks on a new subject, before (universal) and after fine-tuning.
# Run it with `bcibench reproduce visual_transfer`. docs/tables.md explains this file's format.
format_version: 1
title: Fine-tuning to a left-out subject on visual responses
public_data: false
overrides: [dataset=files, preprocessing=percentile, training=early_stopping,
  protocol=finetune, protocol.valid=0.2, protocol.repeats=3]
columns:
  - {name: universal, metric: accuracy_before}
  - {name: fine-tuned}
rows:
  - {name: MLP, overrides: [model=mlp], published: [55.7, 62.3]}
  - {name: CNN, overrides: [model=cnn], published: [62.1, 64.4]}
  - {name: LSTM, overrides: [model=lstm_sequence], published: [63.6, 69.4]}
  - {name: LSTM CNN, overrides: [model=lstm_cnn], published: [64.4, 67.2]}
notes:
  - >-
    The study's data (32 channels, 1.5 s, face, scene or word) is not public. Choice: the scale is the
    90th percentile of absolute values.
  - >-
    Both of our columns score the same trials of the left-out subject. The published universal figures
    are those of visual_networks, where that subject's other trials were trained on.
  - >-
    protocol.freeze=N keeps early layers fixed, and model.cell=gru swaps the LSTM, as the study proposes.
    On an unfiltered recording add experiment=visual, without which none of the four may learn.
