# The LSTM of the visual study. Its dense layers see every time step, and its weights are initialised
# as in Keras.
defaults: [lstm, _self_]
readout: sequence
init: keras
