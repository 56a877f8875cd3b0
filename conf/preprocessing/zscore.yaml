# Z-score each channel by the training trials.
zscore:
  _target_: bcibench.preprocessing.ZScore
