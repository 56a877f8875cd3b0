# The preprocessing of experiment=online: band-pass to 8-30 Hz, resample to 100 Hz, and align each
# trial by the session's trials so far.
defaults: [bandpass, resample, running_align, _self_]
resample:
  sfreq: 100
