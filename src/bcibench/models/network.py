"""The `Network` base class, and helpers for training any PyTorch module and predicting with it.

`Network` is an nn.Module with optional methods, which the training loop and the ONNX export call. The
functions in this file accept any nn.Module that maps trials (batch, channels, samples) to logits (batch,
classes), or to a tuple that starts with them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from bcibench.models.fast.external_networks import call_network
from bcibench.models.freezing import freeze_first_layers as freeze_first_layers
from bcibench.models.freezing import set_training_mode as set_training_mode
from bcibench.preprocessing.crops import Examples

# Added to a probability before its logarithm is taken, so that a probability of 0 gives a finite result.
_TINY_PROBABILITY = 1e-30


class Network(nn.Module):
    """An nn.Module with optional methods that take part in training and export.

    Subclass this in place of nn.Module to add a penalty to the loss, to constrain the weights, to reuse a
    computation in every epoch, or to be exported in another form. `forward` maps trials (batch, channels,
    samples) to logits (batch, classes). A plain nn.Module is treated like a Network that overrides none of
    them.

    Attributes
    ----------
    log_probabilities : bool
        Set this to True if `forward` returns log-probabilities. The cross-entropy loss then takes them as
        they are, without applying another softmax.

    Examples
    --------
    >>> class SparseLinear(Network):
    ...     def __init__(self, n_channels, n_samples, n_classes):
    ...         super().__init__()
    ...         self.dense = nn.Linear(n_channels * n_samples, n_classes)
    ...
    ...     def forward(self, x):
    ...         return self.dense(x.flatten(1))
    ...
    ...     def penalty(self):
    ...         return 1e-3 * self.dense.weight.abs().sum()
    >>> result = bcibench.run(data, SparseLinear)
    """

    log_probabilities = False

    def precompute(self, x: Tensor) -> Tensor | None:
        """Compute something about each trial that does not depend on the weights, to reuse in every epoch.

        During training, `forward` then receives the rows for its batch as a second argument. It must also
        work without them: they are passed only on a CPU, when the batches are not augmented, and when the
        rows of all trials take at most 400 MB. They are never passed for prediction.

        Parameters
        ----------
        x : Tensor, shape (batch, channels, samples)
            Some of the training trials.

        Returns
        -------
        precomputed : Tensor or None
            One row for each trial, of shape (batch, ...). None (the default) if there is nothing to reuse.

        Examples
        --------
        >>> def precompute(self, x):
        ...     return x @ x.transpose(1, 2)
        >>> def forward(self, x, covariances=None):
        ...     if covariances is None:
        ...         covariances = self.precompute(x)
        ...     return self.dense(covariances.flatten(1))
        """
        return None

    def constrain(self) -> None:
        """Change the weights in place so that they meet a constraint. By default there is none.

        This is called after every step of the optimiser, with gradients switched off.

        Examples
        --------
        >>> def constrain(self):
        ...     self.dense.weight.renorm_(p=2, dim=0, maxnorm=0.25)
        """

    def penalty(self) -> Tensor | float:
        """Compute a regularisation term, which is added to the loss of every training batch.

        Returns
        -------
        penalty : Tensor or float
            A scalar tensor that depends on the weights. A float, such as the default 0.0, means no penalty.

        Examples
        --------
        >>> def penalty(self):
        ...     return 1e-3 * self.dense.weight.abs().sum()
        """
        return 0.0

    def for_export(self) -> nn.Module:
        """Give the module that `export`, `bench` and `live` convert to ONNX in place of this one.

        Override this if `forward` uses an operator that ONNX lacks, or if trained layers can be merged.
        Leave the network itself unchanged. The ONNX graph that is saved with a decoder of your own network is
        made from `forward`, without this method.

        Returns
        -------
        module : torch.nn.Module
            In evaluation mode it must compute the same logits as this network. By default it is this network.

        Examples
        --------
        >>> def for_export(self):
        ...     return nn.Sequential(nn.Flatten(), self.dense)
        """
        return self


def limit_norm(weight: Tensor, limit: float | None) -> None:
    """Apply a max-norm constraint in place, to a weight whose first axis is the layer's output units.

    Each unit whose weights have an L2 norm above `limit` is scaled down to that norm. None sets no limit.
    """
    if limit is not None:
        weight.renorm_(p=2, dim=0, maxnorm=limit)


def compute_l2_penalty(module: nn.Module, factor: float) -> Tensor | float:
    """Compute `factor` times the sum of squares of the kernels of all Conv2d layers in the module.

    This is Keras's L2 kernel regulariser: biases are left out, and the sum is not halved.
    """
    kernels = [layer.weight for layer in module.modules() if isinstance(layer, nn.Conv2d)]
    sums_of_squares = [kernel.square().sum() for kernel in kernels]
    return factor * torch.stack(sums_of_squares).sum()


class Ensemble(Network):
    """Several trained networks that predict together, by averaging their probabilities.

    The output is the logarithm of that average, so that it can be used like any other network's logits.
    """

    def __init__(self, members: list[nn.Module]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)

    def forward(self, x: Tensor) -> Tensor:
        probabilities = torch.stack([take_logits(member(x)).softmax(dim=1) for member in self.members])
        return (probabilities.mean(dim=0) + _TINY_PROBABILITY).log()

    def for_export(self) -> nn.Module:
        exportable = [
            member.for_export() if isinstance(member, Network) else member for member in self.members
        ]
        return Ensemble(exportable)


def take_logits(output: Any) -> Any:
    """Give the logits in a network's output, which is the logits alone or a tuple that starts with them."""
    return output[0] if isinstance(output, tuple | list) else output


class _LogitsOnly(nn.Module):
    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network
        self.training = network.training

    def forward(self, x: Tensor) -> Tensor:
        return take_logits(self.network(x))


def keep_only_logits(network: nn.Module) -> nn.Module:
    """Wrap a network from outside bcibench, which may have further outputs, so that it gives just logits."""
    return network if type(network).__module__.startswith("bcibench.") else _LogitsOnly(network)


def is_built_in(network: nn.Module) -> bool:
    """Whether a network is one of bcibench's, with no subclass, layer or hook that a user has written."""
    if not type(network).__module__.startswith("bcibench."):
        return False
    return all(
        type(layer).__module__.startswith(("bcibench.", "torch.nn.modules."))
        and not (layer._forward_pre_hooks or layer._forward_hooks or layer._backward_hooks)
        for layer in network.modules()
    )


@contextmanager
def keep_modes(network: nn.Module) -> Iterator[None]:
    """At the end of the block, put each layer back in the mode, training or evaluation, that it was in."""
    modes = [(layer, layer.training) for layer in network.modules()]
    try:
        yield
    finally:
        for layer, mode in modes:
            vars(layer)["training"] = mode


def predict_logits(network: nn.Module, examples: Examples, resident: Tensor | None = None) -> Tensor:
    """Run the network on all examples (trials, or pieces of them), in batches and without gradients.

    Returns the logits (examples, classes) on the CPU, and leaves the network in evaluation mode.

    `resident` may hold the same examples as one tensor (examples, channels, samples) that is already on the
    network's device, which saves copying them there.
    """
    device = next(network.parameters()).device
    network.eval()
    with torch.no_grad():
        logits = torch.empty(0)
        for batch in examples.chunks():  # each is a slice of the examples
            if resident is None:
                x = torch.from_numpy(examples.take(batch)).to(device)
            else:
                x = resident[batch].clone()  # a copy, since a network may change its input in place
            # This gives what network(x) gives, by a faster route where one has been verified.
            batch_logits = take_logits(call_network(network, x)).cpu()
            if batch.start == 0:
                # All results go into one tensor. Many small ones, lying between the network's large
                # temporary tensors, would fragment the heap and keep its memory from being reused.
                logits = batch_logits.new_empty(len(examples), *batch_logits.shape[1:])
            logits[batch] = batch_logits
        return logits
