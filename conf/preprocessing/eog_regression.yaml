# Remove eye artefacts by regressing out the EOG channels, if the recording has any.
eog_regression:
  _target_: bcibench.preprocessing.EOGRegression
