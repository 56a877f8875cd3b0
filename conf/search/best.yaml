# @package _global_
# The search space from which experiment=best was chosen, on PhysioNet. The step bins halves that
# dataset's sampling rate to 80 Hz.
defaults:
  - override /preprocessing: [microvolts, bins]
  - override /training: cosine
preprocessing:
  bins:
    seconds: 0.0125
search:
  trials: 30
  space:
    preprocessing: choice([microvolts, bins], [bins, centre], [bins, align], [bins, centre, align])
    model: choice(eegnet, eegtcnet)
    model.filters: choice(8, 16)
    model.kernel: choice(16, 40)
    model.pools: choice([2, 8], [4, 4], [4, 8])
    model.dropout: interval(0.1, 0.5)
    augmentation.mirror: choice(0, 0.5)
    augmentation.recombine: choice(1, 4)
    augmentation.shift: choice(0, 0.05)
    training.lr: tag(log, interval(0.002, 0.02))
