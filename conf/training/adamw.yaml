# AdamW with a cosine schedule: Schirrmeister's later and simpler way to train the Shallow and Deep
# ConvNets.
epochs: 100
batch_size: 64
optimizer: adamw
lr: 6.25e-4
schedule: cosine
