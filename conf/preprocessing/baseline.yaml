# Baseline correction: subtract from each trial the mean of its first 0.2 s.
baseline:
  _target_: bcibench.preprocessing.Baseline
