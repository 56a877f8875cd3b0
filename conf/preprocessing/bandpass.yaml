# A causal band-pass filter from 8 to 30 Hz, which keeps the mu and beta rhythms.
bandpass:
  _target_: bcibench.preprocessing.Butterworth
  low: 8
  high: 30
