# Three convolutions over channels x time.
_target_: bcibench.models.FullyConvolutional
