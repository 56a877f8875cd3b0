# 8-30 Hz at 100 Hz, aligned by the trials so far.
defaults: [bandpass, resample, running_align, _self_]
resample:
  sfreq: 100
