# A log-power spectrogram per channel.
stft:
  _target_: bcibench.preprocessing.STFT
