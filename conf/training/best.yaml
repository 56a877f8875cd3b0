# The training of experiment=best: an ensemble of five networks, each trained for 60 epochs.
defaults: [cosine, _self_]
epochs: 60
ensemble: 5
