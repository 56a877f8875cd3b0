# The third-arm study's cleaning, without its STFT. EOG regression is fitted on training trials,
# so it follows the filters; being linear, it commutes with them. The FIR delays the signal by 0.5 s.
defaults: [notch, highpass, fir, eog_regression, clip, zscore, reject, _self_]
reject:
  peak_to_peak: 11.5  # standard deviations: a swing from one clipping limit to the other
