# The visual study's four networks on a new subject, before (universal) and after fine-tuning.
# Run it with `bcibench reproduce visual_transfer`. docs/tables.md explains this file's format.
format_version: 1
title: The visual study's networks on a new subject, before and after fine-tuning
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
    The study's data is not public. It has 32 channels, and trials of 1.5 s with a face, a scene or a word.
  - >-
    Choice: the signal is divided by the 90th percentile of its absolute values.
  - >-
    Our column "universal" is the score before fine-tuning, of a network that has not seen the tested
    subject. Both of our columns score the same trials. The published universal figures are those of the
    table visual_networks, whose networks were also trained on other trials of the tested subjects.
  - >-
    The study proposes two variants. protocol.freeze=N keeps the first N layers fixed during fine-tuning, and
    model.cell=gru replaces the LSTM by gated recurrent units.
  - >-
    On an unfiltered recording, add experiment=visual. Without it, all four networks may fail to learn.
