# Exponential moving standardisation. Its eps assumes that `microvolts` comes first.
moving_standardise:
  _target_: bcibench.preprocessing.MovingStandardise
