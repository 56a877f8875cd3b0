# A short training of 25 epochs, with a cosine schedule. Scale the input, for example with
# preprocessing=microvolts.
epochs: 25
batch_size: 32
lr: 0.01
schedule: cosine
