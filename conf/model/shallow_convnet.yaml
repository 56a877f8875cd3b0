# The Shallow ConvNet (Schirrmeister et al. 2017). Scale its input, for example with
# preprocessing=microvolts.
_target_: bcibench.models.ShallowConvNet
cropped: false
