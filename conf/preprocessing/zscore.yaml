# Z-score each channel by its mean and standard deviation in the training trials.
zscore:
  _target_: bcibench.preprocessing.ZScore
