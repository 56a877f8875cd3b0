# Downsample each trial by averaging over bins of 40 ms.
bins:
  _target_: bcibench.preprocessing.TimeBins
