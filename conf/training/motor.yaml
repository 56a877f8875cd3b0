# The training of experiment=motor and experiment=online: an ensemble of three networks, each trained
# for 40 epochs.
defaults: [cosine, _self_]
epochs: 40
lr: 0.003
ensemble: 3
