# The EEGNet of experiment=best, with its kernel and pooling sized for a signal at 80 Hz.
defaults: [eegnet, _self_]
kernel: 40
pools: [2, 8]
dropout: 0.36
