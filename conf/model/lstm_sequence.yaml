# The visual study's LSTM: the dense layers see every step, and start as in Keras.
defaults: [lstm, _self_]
readout: sequence
init: keras
