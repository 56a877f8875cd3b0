# Resample to 128 Hz, or to the rate in preprocessing.resample.sfreq.
resample:
  _target_: bcibench.preprocessing.Resample
  sfreq: 128
