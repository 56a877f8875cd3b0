# Subtract each session's mean trial. It uses all unlabelled trials of the test session;
# running_centre is the form that runs live.
centre:
  _target_: bcibench.preprocessing.SessionCentre
