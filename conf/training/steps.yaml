# The training of Abilzade 2019: a fixed number of steps rather than of epochs.
steps: 24000
batch_size: 16
lr: 1.0e-4
schedule: constant
