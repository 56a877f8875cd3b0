"""The DataModule: batches gathered by index from one array, with no per-item loading."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor, nn

from bcibench.models.network import Network
from bcibench.preprocessing.examples import Examples
from bcibench.training.augmentation import Perturbation
from bcibench.utils.digests import derived_seed

_MAX_PRECOMPUTED_BYTES = 400 << 20


def batch_edges(n_examples: int, batch_size: int) -> list[int]:
    """Where batches end. A lone last example joins the batch before it, for batch norm's sake."""
    edges = [*range(batch_size, n_examples, batch_size), n_examples]
    if batch_size > 1 and len(edges) > 1 and edges[-1] - edges[-2] == 1:
        del edges[-2]
    return edges


def copy_to_gpu_if_small(examples: Examples, device: torch.device) -> Tensor | None:
    """All the examples on a GPU, if they take under half of its free memory."""
    if device.type == "cuda":
        free = torch.cuda.mem_get_info(device)[0]
    elif device.type == "mps":
        free = torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory()
    else:
        return None
    fits = 2 * len(examples) * examples.take(slice(1)).nbytes < free
    return torch.from_numpy(examples.take()).to(device) if fits else None


@dataclass
class Batches:
    """Batches as (x, labels, *precomputed). Their order depends only on the seed and the epoch."""

    examples: Examples
    batch_size: int
    seed: int
    perturb: Perturbation | None = None
    precomputed: Tensor | None = None
    _on_device: Tensor | None = None

    def epoch(self, number: int) -> Iterator[tuple[Tensor, ...]]:
        rng = np.random.default_rng(derived_seed(self.seed, "order", number))
        return self._in_order(rng.permutation(len(self.examples)), rng)

    def _in_order(self, order: np.ndarray, rng: Any = None) -> Iterator[tuple[Tensor, ...]]:
        for index in np.split(order, batch_edges(len(order), self.batch_size)[:-1]):
            if self._on_device is not None:
                yield self._on_device[torch.from_numpy(index)], torch.from_numpy(self.examples.labels[index])
                continue
            x, y = self.examples.take(index), self.examples.labels[index]
            if self.perturb:
                self.perturb(x, y, rng)
            known = [] if self.precomputed is None else [self.precomputed.numpy()[index]]
            yield tuple(map(torch.from_numpy, (x, y, *known)))


@dataclass
class _Loader:
    length: int
    items: Callable[[], Iterable[Any]]

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Any]:
        yield from self.items()


class TrialsModule(LightningDataModule):
    """Batches for training, and for validation and test if their examples are given.

    With the `network`, what it can reuse in every epoch is computed once, and follows the labels in a batch.
    On a GPU, examples that fit and are not augmented stay on the device.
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
        self.batches, self.network, self.target = batches, network, device
        self._valid, self._test = (
            Batches(each, batches.batch_size, 0) if each else None for each in (valid, test)
        )
        self._first_epoch = 0

    def setup(self, stage: str) -> None:
        device = self.target or (self.trainer.strategy.root_device if self.trainer else torch.device("cpu"))
        if stage != "fit":
            return
        for batches in filter(None, (self.batches, self._valid)):
            batches._on_device = None if batches.perturb else copy_to_gpu_if_small(batches.examples, device)
        examples, network = self.batches.examples, self.network
        if self.batches.perturb or device.type != "cpu" or not isinstance(network, Network):
            return
        one = network.precompute(torch.from_numpy(examples.take(slice(1))))
        if one is None or one.nbytes * len(examples) > _MAX_PRECOMPUTED_BYTES:
            return
        known = self.batches.precomputed = one.new_empty(len(examples), *one.shape[1:])
        for chunk in examples.chunks():
            part = network.precompute(torch.from_numpy(examples.take(chunk)))
            assert part is not None
            known[chunk] = part

    def teardown(self, stage: str) -> None:
        for batches in filter(None, (self.batches, self._valid)):
            batches.precomputed = batches._on_device = None

    def train_dataloader(self) -> Iterable[Any]:
        def epoch() -> Iterator[tuple[Tensor, ...]]:
            return self.batches.epoch(self._first_epoch + (self.trainer.current_epoch if self.trainer else 0))

        return _Loader(len(batch_edges(len(self.batches.examples), self.batches.batch_size)), epoch)

    def val_dataloader(self) -> Iterable[Any]:
        return _unshuffled(self._valid)

    def test_dataloader(self) -> Iterable[Any]:
        return _unshuffled(self._test)


def _unshuffled(batches: Batches | None) -> Iterable[Any]:
    if not batches:
        return []
    order = np.arange(len(batches.examples))
    return _Loader(len(batch_edges(len(order), batches.batch_size)), lambda: batches._in_order(order))


class EpochsAsItems(TrialsModule):
    """Hands Lightning a whole epoch as one item: its hooks around each batch cost a tenth of a step."""

    def train_dataloader(self) -> Iterable[Any]:
        return _Loader(1, lambda: [self.batches])

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch
