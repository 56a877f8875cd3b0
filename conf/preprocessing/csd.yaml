# Replace the EEG by its current source density (surface Laplacian), in V/m².
csd:
  _target_: bcibench.preprocessing.CSD
