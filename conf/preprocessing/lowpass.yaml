# A causal low-pass filter at 38 Hz.
lowpass:
  _target_: bcibench.preprocessing.Butterworth
  high: 38
