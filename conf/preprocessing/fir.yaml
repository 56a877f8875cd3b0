# A causal Hamming-window FIR band-pass.
fir:
  _target_: bcibench.preprocessing.FIR
  low: 1
  high: 60
