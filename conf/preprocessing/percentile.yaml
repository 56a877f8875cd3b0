# Divide by the 90th percentile of the training trials.
percentile:
  _target_: bcibench.preprocessing.PercentileScale
