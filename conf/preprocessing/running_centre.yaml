# Subtract the mean trial of the session so far. It runs live.
running_centre:
  _target_: bcibench.preprocessing.RunningCentre
