# EEGNet, with the settings of the PhysioNet study (Kessler 2021).
_target_: bcibench.models.EEGNet
kernel: 80
dropout: 0.4
