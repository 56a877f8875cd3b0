# EEG-TCNet (Ingolfsson et al. 2020).
_target_: bcibench.models.EEGTCNet
