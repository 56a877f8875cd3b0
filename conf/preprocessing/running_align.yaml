# Whiten by the mean covariance of the session so far. It runs live.
running_align:
  _target_: bcibench.preprocessing.RunningAlignment
