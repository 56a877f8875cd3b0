# A causal FIR band-pass filter from 1 to 60 Hz, designed with a Hamming window.
fir:
  _target_: bcibench.preprocessing.FIR
  low: 1
  high: 60
