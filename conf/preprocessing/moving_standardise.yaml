# Standardise each channel by its exponential moving mean and variance. Put microvolts before it,
# since the default of its option eps is meant for that unit.
moving_standardise:
  _target_: bcibench.preprocessing.MovingStandardise
