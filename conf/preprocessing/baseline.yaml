# Subtract the mean of the window's first 0.2 s.
baseline:
  _target_: bcibench.preprocessing.Baseline
