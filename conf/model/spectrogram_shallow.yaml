# The shallow spectrogram CNN of the third-arm study. The last preprocessing step must be stft.
_target_: bcibench.models.SpectrogramCNN
blocks: [[40, 1, 25], [40, 3, 1]]
