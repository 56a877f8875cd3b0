# The network of experiment=motor: a Shallow ConvNet with 20 filters, sized for a signal at 100 Hz.
defaults: [shallow_convnet, _self_]
filters: 20
pool: 40
stride: 20
