# No preprocessing: the signal stays as it is, in volts. To apply several steps, list them in order,
# as in preprocessing=[bandpass,zscore].
{}
