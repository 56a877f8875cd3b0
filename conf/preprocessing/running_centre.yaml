# Centring that can run live: subtract the mean of the session's trials so far.
running_centre:
  _target_: bcibench.preprocessing.RunningCentre
