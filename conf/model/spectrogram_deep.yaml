# The deep spectrogram CNN; the preprocessing must end with stft.
_target_: bcibench.models.SpectrogramCNN
