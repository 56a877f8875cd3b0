# Euclidean alignment. It looks at the tested session's unlabelled trials.
align:
  _target_: bcibench.preprocessing.EuclideanAlignment
