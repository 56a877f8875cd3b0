# The shallow spectrogram CNN; the preprocessing must end with stft.
_target_: bcibench.models.SpectrogramCNN
blocks: [[40, 1, 25], [40, 3, 1]]
