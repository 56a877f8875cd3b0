# The preprocessing of experiment=motor: band-pass to 8-30 Hz, resample to 100 Hz, and align each
# session. It uses the unlabelled trials of the test session.
defaults: [bandpass, resample, align, _self_]
resample:
  sfreq: 100
