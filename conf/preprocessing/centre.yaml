# Subtract the mean trial of each session. It looks at the tested session's unlabelled trials.
centre:
  _target_: bcibench.preprocessing.SessionCentre
