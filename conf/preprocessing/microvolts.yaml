# Convert volts to microvolts.
microvolts:
  _target_: bcibench.preprocessing.Scale
  factor: 1.0e+6
