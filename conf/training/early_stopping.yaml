# Keep a fifth of the training data for validation, stop once the validation loss has not improved for
# 20 epochs, and keep the weights of the best epoch.
epochs: 200
batch_size: 32
lr: 0.001
schedule: constant
validation: 0.2
patience: 20
