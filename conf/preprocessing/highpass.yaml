# A causal high-pass.
highpass:
  _target_: bcibench.preprocessing.Butterworth
  low: 1
