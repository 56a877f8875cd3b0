# The training of experiment=visual: 15 epochs, with every class given the same weight.
defaults: [cosine, _self_]
epochs: 15
lr: 0.002
balance_classes: true
