# Five bands from 6 to 36 Hz, side by side.
filter_bank:
  _target_: bcibench.preprocessing.FilterBank
