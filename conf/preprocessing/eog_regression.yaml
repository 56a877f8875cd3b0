# Regress out the EOG channels, where there are any.
eog_regression:
  _target_: bcibench.preprocessing.EOGRegression
