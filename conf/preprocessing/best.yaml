# The preprocessing of experiment=best: halve PhysioNet's sampling rate by averaging pairs of samples,
# then subtract each session's mean trial. It uses the unlabelled trials of the test session.
defaults: [bins, centre, _self_]
bins:
  seconds: 0.0125
