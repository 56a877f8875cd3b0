# Canonical correlation with each class's flicker; needs no training.
_target_: bcibench.models.CCA
frequencies: null
