# Turn each channel into a log-power spectrogram, by the short-time Fourier transform.
stft:
  _target_: bcibench.preprocessing.STFT
