# Stochastic gradient descent with momentum, for the spectrogram CNNs.
epochs: 30
batch_size: 32
optimizer: sgd
lr: 0.001
momentum: 0.9
schedule: constant
