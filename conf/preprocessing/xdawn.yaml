# xDAWN spatial filters, which enhance evoked responses.
xdawn:
  _target_: bcibench.preprocessing.Xdawn
