# Causal resampling.
resample:
  _target_: bcibench.preprocessing.Resample
  sfreq: 128
