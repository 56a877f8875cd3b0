# The deep spectrogram CNN of the third-arm study. The last preprocessing step must be stft.
_target_: bcibench.models.SpectrogramCNN
