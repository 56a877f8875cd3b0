# EEGNet, with the settings of Wang et al. 2020. Add preprocessing=microvolts to scale the input as
# they do.
defaults: [eegnet, _self_]
kernel: 128
pools: [8, 8]
dropout: 0.2
spatial_max_norm: 1.0
dense_max_norm: 0.25
