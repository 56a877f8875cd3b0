# A causal high-pass filter at 1 Hz.
highpass:
  _target_: bcibench.preprocessing.Butterworth
  low: 1
