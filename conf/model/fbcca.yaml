# Filter-bank CCA for SSVEP; needs no training.
_target_: bcibench.models.FilterBankCCA
frequencies: null
