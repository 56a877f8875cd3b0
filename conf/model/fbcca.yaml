# Filter-bank canonical correlation analysis for SSVEP. It needs no training.
_target_: bcibench.models.FilterBankCCA
frequencies: null
