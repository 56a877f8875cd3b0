# The settings that experiment=visual gives to model=lstm_cnn. They are applied automatically.
model:
  cell: tanh
  units: 18
  norm: true
  forget_bias: -2
  l2: 0.001
  dropout: 0.3
  recurrent_dropout: 0
