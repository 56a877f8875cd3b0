# Remove the independent components that follow the eyes, fitted on the training trials.
ica:
  _target_: bcibench.preprocessing.ICA
