# Clip each channel at six standard deviations.
clip:
  _target_: bcibench.preprocessing.SigmaClip
