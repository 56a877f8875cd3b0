# A causal low-pass.
lowpass:
  _target_: bcibench.preprocessing.Butterworth
  high: 38
