"""Quicker ways to compute the networks on a CPU. Each gives what the plain layers give, up to rounding.

The networks in `bcibench.models` are written layer by layer, as in their papers: that is the "plain path".
When `choice.uses_fast_path` says so, they call this package instead, which uses the same weights but
reorders or merges layers, convolves through spectra, or runs loops compiled by Numba. The tests hold the two
paths equal in outputs, gradients and the batch norms' running statistics.

Start with `choice`, which decides on the path, and then `eegnet`, which has the main idea.

- `eegnet`, `convnets` and `recurrence` are the fast paths of bcibench's own networks.
- `external_networks` gives EEGNet's shortcut to other people's networks, by means of `opening`,
  `after_opening` and `stand_ins`.
- `layers`, `moments`, `spectral` and `fourier` are the building blocks of all those.
- `kernels` has the compiled loops, and `numpy_steps` connects them to PyTorch's autograd.
"""
