# A causal band-pass over the mu and beta rhythms.
bandpass:
  _target_: bcibench.preprocessing.Butterworth
  low: 8
  high: 30
