# Replace each recording's bad electrodes by an estimate from the others.
interpolate:
  _target_: bcibench.preprocessing.Interpolate
