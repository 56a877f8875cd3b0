# Split each channel into five frequency bands from 6 to 36 Hz. Each band becomes a channel of its
# own.
filter_bank:
  _target_: bcibench.preprocessing.FilterBank
