# Means over 40 ms.
bins:
  _target_: bcibench.preprocessing.TimeBins
