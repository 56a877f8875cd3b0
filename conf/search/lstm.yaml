# @package _global_
# Search the recurrent network's cell type, size, dropout and learning rate, and the width of its time
# bins.
defaults:
  - override /model: lstm
  - override /preprocessing: [bins, percentile]
  - override /training: early_stopping
search:
  trials: 40
  space:
    preprocessing.bins.seconds: choice(0.02, 0.04, 0.08)
    model.cell: choice(softsign, tanh, gru)
    model.units: choice([32], [64, 32], [128, 64, 32])
    model.recurrent_dropout: interval(0.0, 0.5)
    training.lr: tag(log, interval(0.0003, 0.01))
