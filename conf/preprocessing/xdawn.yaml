# Spatial filters for evoked responses.
xdawn:
  _target_: bcibench.preprocessing.Xdawn
