"""Quicker ways to compute the networks, made for a CPU.

The networks in `bcibench.models` are written layer by layer, as in their papers: that is the "plain path".
When `choice.uses_fast_path` says so, EEGNet, EEG-TCNet and the two ConvNets take a "fast path" instead, which
uses the same weights but reorders or merges layers, convolves through spectra, or runs loops compiled by
Numba. The tests hold the two paths equal, up to rounding, in outputs, gradients and the batch norms' running
statistics. The softsign LSTM, the spectrogram CNN's convolution and dropout use this package whatever the
path.

Start with `choice`, which decides on the path, and then `eegnet`, which has the main idea.

- `eegnet`, `convnets` and `recurrence` serve bcibench's own networks.
- `external_networks` reorders the first layers of other people's networks as `eegnet` does, by means of
  `opening`, `after_opening`, `stand_ins` and `conv_arguments`.
- `layers`, `moments`, `spectral` and `fourier` are the building blocks of all those.
- `kernels` has the compiled loops, and `numpy_steps` connects them to PyTorch's autograd.
"""
