# The preprocessing of Schirrmeister et al. 2017: a low-pass filter at 38 Hz, then exponential moving
# standardisation. For their band of 4-38 Hz, add preprocessing.lowpass.low=4.
defaults: [microvolts, lowpass, moving_standardise, _self_]
lowpass:
  order: 3
