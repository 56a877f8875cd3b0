# @package _global_
# Search EEGNet's size, dropout and learning rate, with the short training of training=cosine.
defaults:
  - override /model: eegnet
  - override /preprocessing: microvolts
  - override /training: cosine
search:
  trials: 40
  space:
    model.filters: choice(4, 8, 16)
    model.depth: choice(1, 2)
    model.kernel: choice(16, 32, 64, 80)
    model.dropout: interval(0.1, 0.6)
    training.lr: tag(log, interval(0.0005, 0.03))
