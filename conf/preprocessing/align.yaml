# Euclidean alignment: whiten each session by its mean covariance. It uses all unlabelled trials of
# the test session; running_align is the form that runs live.
align:
  _target_: bcibench.preprocessing.EuclideanAlignment
