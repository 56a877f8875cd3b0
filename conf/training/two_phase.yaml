# The training of Schirrmeister et al. 2017. The first phase stops early by the validation accuracy,
# and the second goes on with the validation trials added to the training data.
epochs: 800
batch_size: 60
lr: 0.001
schedule: constant
validation: 0.2
patience: 80
monitor: accuracy
second_phase: true
