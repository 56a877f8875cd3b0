# The settings that experiment=visual gives to model=lstm. They are applied automatically.
model:
  readout: sequence
  init: keras
  forget_bias: -2
  gain: 4
  dropout: 0.3
  recurrent_dropout: 0.1
