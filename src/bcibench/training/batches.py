"""Dividing examples into batches, and the LightningDataModule that hands them to a Trainer.

An *example* is one input of the network: a trial, or a crop (a shorter stretch) of one. `Examples` keeps a
set of them in one array, from which its method `take` copies those that are asked for. So a batch is gathered
with a single indexing operation. That is much faster than PyTorch's DataLoader, which would load the examples
one by one and then stack them.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor, nn

from bcibench.errors import InputError
from bcibench.models.network import Network
from bcibench.preprocessing.crops import Examples
from bcibench.training.augmentation import Perturbation
from bcibench.training.transforms import BatchTransform
from bcibench.utils.digests import derive_seed

# The most memory to spend on what a network precomputes for its examples: 400 MB.
_MAX_PRECOMPUTED_BYTES = 400 << 20


def compute_batch_ends(n_examples: int, batch_size: int) -> list[int]:
    """Return the position at which each batch ends, such as [16, 32, 40] for 40 examples in batches of 16.

    A single example that is left over joins the batch before it, since batch norm cannot train on one.
    """
    ends = [*range(batch_size, n_examples, batch_size), n_examples]
    one_is_left_over = batch_size > 1 and len(ends) > 1 and ends[-1] - ends[-2] == 1
    if one_is_left_over:
        del ends[-2]
    return ends


def copy_to_gpu_if_small(examples: Examples, device: torch.device) -> Tensor | None:
    """Copy all examples (examples, channels, samples) to a GPU, if they take under half of its free memory.

    Returns None if they take more, or if the device is the CPU.
    """
    if device.type == "cuda":
        free_bytes = torch.cuda.mem_get_info(device)[0]
    elif device.type == "mps":
        free_bytes = torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory()
    else:
        return None
    first_example = examples.take(slice(1))
    needed_bytes = len(examples) * first_example.nbytes
    if 2 * needed_bytes < free_bytes:
        return torch.from_numpy(examples.take()).to(device)
    return None


@dataclass
class Batches:
    """A set of examples, served in shuffled batches.

    A batch is a tuple of tensors: x (batch, channels, samples), the class indices (batch,), a tensor
    (batch,) for each of the examples' `fields`, and, if there is `precomputed`, its rows for those examples.
    A `transform` may give the labels another form (see transforms.py). The order and bcibench's random
    changes depend only on the seed and the epoch's number, so a resumed training sees the same batches as an
    unbroken one.
    """

    examples: Examples
    batch_size: int
    seed: int
    perturb: Perturbation | None = None
    """The random augmentation of each batch, if there is any."""
    precomputed: Tensor | None = None
    """What `Network.precompute` gave for each example: (examples, ...). `TrialsModule` fills it in."""
    _on_device: Tensor | None = None
    """A copy of all examples on the GPU, if `TrialsModule` has made one."""
    transform: BatchTransform | None = field(default=None, kw_only=True)
    """The user's transform and mixup, if there are any. They follow `perturb`."""

    @property
    def is_augmented(self) -> bool:
        return self.perturb is not None or self.transform is not None

    def epoch(self, number: int, rank: int = 0, n_ranks: int = 1) -> Iterator[tuple[Any, ...]]:
        """Yield the batches of the epoch with this number, counted from 0.

        In a training that is distributed over `n_ranks` processes, this is the share of the process `rank`.
        As with PyTorch's DistributedSampler, a few examples are repeated so that all shares are equal.
        """
        rng = np.random.default_rng(derive_seed(self.seed, "order", number))
        order = rng.permutation(len(self.examples))
        if n_ranks > 1:
            order = np.resize(order, self.count_share(n_ranks) * n_ranks)[rank::n_ranks]
            rng = rng.spawn(n_ranks)[rank]
        return self._gather_in_order(order, rng)

    def count_share(self, n_ranks: int) -> int:
        """Count the examples that each of `n_ranks` processes gets in an epoch."""
        return math.ceil(len(self.examples) / n_ranks)

    def _gather_in_order(self, order: np.ndarray, rng: Any = None) -> Iterator[tuple[Any, ...]]:
        """Yield batches of the examples whose indices `order` lists. `rng` is needed only to augment."""
        for indices in np.split(order, compute_batch_ends(len(order), self.batch_size)[:-1]):
            x, labels = self._gather_inputs(indices, rng)
            more = []
            if self.examples.fields is not None:
                more += [torch.from_numpy(column[indices]) for column in self.examples.fields.T]
                if len(x) != len(indices):
                    raise InputError(
                        "augmentation.transform changed the number of examples in a batch, so "
                        "training.batch_fields no longer fit them. Keep the number, or drop the fields."
                    )
            if self.precomputed is not None:
                more.append(torch.from_numpy(self.precomputed.numpy()[indices]))
            yield x, labels, *more

    def _gather_inputs(self, indices: np.ndarray, rng: Any) -> tuple[Tensor, Any]:
        """Copy and augment the examples at `indices`, and return x and the labels."""
        labels = self.examples.labels[indices]
        if self._on_device is not None:
            return self._on_device[torch.from_numpy(indices)], torch.from_numpy(labels)
        x = self.examples.take(indices)
        if self.perturb:
            self.perturb(x, labels, rng)
        if self.transform:
            return self.transform(torch.from_numpy(x), torch.from_numpy(labels), rng)
        return torch.from_numpy(x), torch.from_numpy(labels)


@dataclass
class _SizedLoader:
    """All that Lightning needs of a DataLoader: a length, and the ability to be iterated in every epoch."""

    length: int
    make_items: Callable[[], Iterable[Any]]

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Any]:
        yield from self.make_items()


class TrialsModule(LightningDataModule):
    """A LightningDataModule that serves the trials of one split: for training, validation and test.

    `bcibench.for_lightning` returns one. A batch is a tuple of x (batch, channels, samples) and the class
    indices (batch,). Training batches are shuffled anew in each epoch; the others keep their order. On a
    GPU, training and validation examples stay on the device if they take under half of its free memory and
    are not augmented.

    Any `training.batch_fields` follow the class indices. In a distributed training, each process gets its
    own share of the training examples, and all of the validation and test examples.

    Parameters
    ----------
    batches : Batches
        The training examples, with their batch size, seed and augmentation.
    network : nn.Module, optional
        The network that will be trained. Some, such as EEGNet, train faster on a CPU with statistics of
        each example that do not depend on the weights. Unless the batches are augmented or those statistics
        would take over 400 MB, they are computed once, and a training batch has them as its last tensor.
    device : torch.device, optional
        Where the training runs. By default, it is the Trainer's device.
    valid, test : Examples, optional
        The examples for validation and for the test.

    Examples
    --------
    >>> module, data, decoder = bcibench.for_lightning(model="eegnet", preprocessing="zscore")
    >>> x, labels = next(iter(data.test_dataloader()))
    >>> Trainer(max_epochs=30).fit(module, data)
    """

    def __init__(
        self,
        batches: Batches,
        network: nn.Module | None = None,
        device: torch.device | None = None,
        valid: Examples | None = None,
        test: Examples | None = None,
    ) -> None:
        super().__init__()
        self.batches = batches
        self.network = network
        self.target = device  # the device to train on, or None for the Trainer's
        # These two are never shuffled, so their seed plays no part.
        self._valid = Batches(valid, batches.batch_size, seed=0) if valid else None
        self._test = Batches(test, batches.batch_size, seed=0) if test else None
        # Every Trainer counts its epochs from 0. To continue a training, set this to the epochs finished.
        self.first_epoch = 0

    def setup(self, stage: str) -> None:
        """Before training, try to copy the examples to the GPU, or on a CPU let the network precompute."""
        if stage != "fit":
            return
        device = self._get_device()
        for batches in self._list_batches_for_fitting():
            # Augmentation works on NumPy arrays, so augmented examples must stay on the CPU.
            batches._on_device = (
                None if batches.is_augmented else copy_to_gpu_if_small(batches.examples, device)
            )
        # Augmented examples differ in every epoch, so nothing about them can be computed in advance.
        if not self.batches.is_augmented and device.type == "cpu" and isinstance(self.network, Network):
            self._precompute(self.network)

    def _get_device(self) -> torch.device:
        """The device that was given, or else the Trainer's, or the CPU outside a Trainer."""
        if self.target:
            return self.target
        if self.trainer:
            return self.trainer.strategy.root_device
        return torch.device("cpu")

    def _list_batches_for_fitting(self) -> list[Batches]:
        if self._valid is None:
            return [self.batches]
        return [self.batches, self._valid]

    def _precompute(self, network: Network) -> None:
        """Fill in `batches.precomputed`, unless the network precomputes nothing or it would be too large."""
        examples = self.batches.examples
        first_row = network.precompute(torch.from_numpy(examples.take(slice(1))))
        if first_row is None or first_row.nbytes * len(examples) > _MAX_PRECOMPUTED_BYTES:
            return
        self.batches.precomputed = first_row.new_empty(len(examples), *first_row.shape[1:])
        for chunk in examples.chunks():
            rows = network.precompute(torch.from_numpy(examples.take(chunk)))
            assert rows is not None
            self.batches.precomputed[chunk] = rows

    def teardown(self, stage: str) -> None:
        """Free the memory that `setup` took."""
        for batches in self._list_batches_for_fitting():
            batches.precomputed = None
            batches._on_device = None

    def train_dataloader(self) -> Iterable[Any]:
        """The training batches, shuffled for whichever epoch the Trainer is in when it iterates them."""
        rank, n_ranks = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)

        def make_current_batches() -> Iterator[tuple[Tensor, ...]]:
            trainer_epoch = self.trainer.current_epoch if self.trainer else 0
            return self.batches.epoch(self.first_epoch + trainer_epoch, rank, n_ranks)

        n_batches = len(compute_batch_ends(self.batches.count_share(n_ranks), self.batches.batch_size))
        return _SizedLoader(n_batches, make_current_batches)

    def val_dataloader(self) -> Iterable[Any]:
        return _make_unshuffled_loader(self._valid)

    def test_dataloader(self) -> Iterable[Any]:
        return _make_unshuffled_loader(self._test)


def _make_unshuffled_loader(batches: Batches | None) -> Iterable[Any]:
    """Serve the examples in their own order. Without examples, the loader is empty."""
    if batches is None:
        return []
    order = np.arange(len(batches.examples))
    n_batches = len(compute_batch_ends(len(order), batches.batch_size))
    return _SizedLoader(n_batches, lambda: batches._gather_in_order(order))


class PerEpochDataModule(TrialsModule):
    """A DataModule whose only training "batch" is the `Batches` object itself, that is, a whole epoch.

    It goes with `PerEpochModule` in `loop_modules.py`, which loops over the real batches. That saves the
    hooks that Lightning runs around every batch, which cost about a tenth of a training step.
    """

    def train_dataloader(self) -> Iterable[Any]:
        return _SizedLoader(1, lambda: [self.batches])

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        """Move nothing: `PerEpochModule` moves each real batch to the device."""
        return batch
