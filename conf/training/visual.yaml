# Short, with the classes weighed alike.
defaults: [cosine, _self_]
epochs: 15
lr: 0.002
balance_classes: true
