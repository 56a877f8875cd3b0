# Canonical correlation analysis (CCA) for SSVEP: it picks the class whose flicker frequency best
# matches the trial. It needs no training.
_target_: bcibench.models.CCA
frequencies: null
