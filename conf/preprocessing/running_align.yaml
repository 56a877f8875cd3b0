# Euclidean alignment that can run live: whiten each trial by the mean covariance of the session's
# trials so far.
running_align:
  _target_: bcibench.preprocessing.RunningAlignment
