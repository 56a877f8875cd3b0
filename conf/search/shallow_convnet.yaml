# @package _global_
# Search the Shallow ConvNet's size, dropout, learning rate and weight decay, and the lower edge of
# its band-pass filter.
defaults:
  - override /model: shallow_convnet
  - override /preprocessing: [bandpass, microvolts]
  - override /training: adamw
search:
  trials: 40
  space:
    preprocessing.bandpass.low: choice(0.5, 4, 8)
    model.filters: choice(10, 20, 40)
    model.kernel: choice(13, 25, 51)
    model.dropout: interval(0.2, 0.7)
    training.lr: tag(log, interval(0.0001, 0.01))
    training.weight_decay: tag(log, interval(0.0001, 0.1))
