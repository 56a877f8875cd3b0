"""Parts of a training step on a CPU, written as loops over NumPy arrays that Numba compiles.

The package is named for "kernel" in the sense of a small compiled routine. Within its files such a routine is
called a loop, and a kernel is always the weights of a filter.

Each module offers a layer, or several layers merged, with a hand-written backward pass, which
`bcibench.models.fast.numpy_steps` connects to PyTorch's autograd. Start with `jit`, which compiles the loops,
and `maxima`, the simplest of them. `filtering`, `pooling` and `softsign` have the other layers, and `eegnet`
joins some of those into a whole network.

Importing a module here imports Numba and compiles the module's loops, or reads them from a cache (`filtering`
does that on first use instead). So the rest of bcibench imports them inside functions, and only for training.
"""
