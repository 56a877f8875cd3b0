# The CNN of the visual study: three convolutions over channels and time.
_target_: bcibench.models.FullyConvolutional
