# Leave out the training trials whose peak-to-peak amplitude is above a limit.
reject:
  _target_: bcibench.preprocessing.Reject
