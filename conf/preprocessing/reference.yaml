# Subtract the mean of the mastoids, or of the electrodes in preprocessing.reference.channels.
reference:
  _target_: bcibench.preprocessing.Reference
