# The Deep ConvNet (Schirrmeister et al. 2017); needs at least 441 samples.
_target_: bcibench.models.DeepConvNet
cropped: false
