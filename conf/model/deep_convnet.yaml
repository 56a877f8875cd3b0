# The Deep ConvNet (Schirrmeister et al. 2017). A trial must have at least 441 samples.
_target_: bcibench.models.DeepConvNet
cropped: false
