# The artefact cleaning of the third-arm study: notch, high-pass and FIR filters, EOG regression,
# clipping, z-scoring and rejection of bad trials. The FIR filter delays the signal by 0.5 s. The
# study regresses out the EOG first. Here that follows the filters, because it is fitted on the
# training trials; both are linear, so their order can be swapped.
defaults: [notch, highpass, fir, eog_regression, clip, zscore, reject, _self_]
reject:
  peak_to_peak: 11.5  # in standard deviations: nearly a swing from one clipping limit to the other
