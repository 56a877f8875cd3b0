# Leave training trials above a peak-to-peak limit out.
reject:
  _target_: bcibench.preprocessing.Reject
