"""The options `augmentation.transform` and `augmentation.mixup`, which replace a training batch by another.

They work on tensors, after the random changes of `augmentation.py`, and may change the form of the labels.
Labels are class indices (batch,), or *soft labels* (batch, classes) that give each class's share in an
example, or the triple (first classes, second classes, share of the first) of braindecode's Mixup. Mixup
blends each example, and its label, with another of the same batch (Zhang et al. 2018).
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bcibench.errors import InputError
from bcibench.training.augmentation import Augmentation
from bcibench.training.own_parts import make_function, name_part


class BatchTransform:
    """Applies the user's transform and then mixup to the batches of one training."""

    def __init__(self, augmentation: Augmentation, n_classes: int) -> None:
        part = augmentation.transform
        self.transform = None if part is None else make_function(part, "augmentation.transform")
        self.mixup = augmentation.mixup
        self.n_classes = n_classes
        # braindecode's transforms draw from generators of their own. With one that is seeded for each batch,
        # their results do not depend on the process, or on whether the training was interrupted.
        self.braindecode_rng = np.random.RandomState(0)
        _set_braindecode_generator(self.transform, self.braindecode_rng)

    def __call__(self, x: Tensor, labels: Any, rng: np.random.Generator) -> tuple[Tensor, Any]:
        """Transform x (batch, channels, samples) and its labels."""
        if self.transform is not None:
            self.braindecode_rng.seed(rng.integers(2**32))
            batch = self.transform(x, labels)
            if not isinstance(batch, tuple | list) or len(batch) != 2 or not isinstance(batch[0], Tensor):
                raise InputError(
                    f"augmentation.transform: {name_part(self.transform)} gave a {type(batch).__name__}. "
                    "Let it return the two tensors (x, y)."
                )
            x, labels = batch
        if self.mixup:
            share = float(rng.beta(self.mixup, self.mixup))
            share = max(share, 1 - share)  # an example stays mostly itself, so its subject still fits
            partners = torch.from_numpy(rng.permutation(len(x)))
            labels = soften_labels(labels, self.n_classes)
            x = share * x + (1 - share) * x[partners]
            labels = share * labels + (1 - share) * labels[partners]
        return x, labels


def make_batch_transform(augmentation: Augmentation, n_classes: int) -> BatchTransform | None:
    """Make the transform for one training, or return None if the options ask for none."""
    return BatchTransform(augmentation, n_classes) if augmentation.replaces_batches else None


def soften_labels(labels: Any, n_classes: int) -> Tensor:
    """Convert labels of any of the three forms to soft labels (batch, classes)."""
    if isinstance(labels, tuple | list):
        first, second, share = labels
        share = share.float().reshape(-1, 1)
        return share * soften_labels(first, n_classes) + (1 - share) * soften_labels(second, n_classes)
    return labels if labels.ndim == 2 else functional.one_hot(labels, n_classes).float()


def _set_braindecode_generator(transform: Any, rng: np.random.RandomState) -> None:
    """Give this generator to one of braindecode's transforms, and to those that a Compose holds."""
    if any(base.__module__.startswith("braindecode.") for base in type(transform).__mro__):
        transform.rng = rng
    for member in getattr(transform, "transforms", ()):
        _set_braindecode_generator(member, rng)
