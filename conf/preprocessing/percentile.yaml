# Divide by the 90th percentile of the training trials' absolute values.
percentile:
  _target_: bcibench.preprocessing.PercentileScale
