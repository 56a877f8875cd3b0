"""What is made of the trials after the split: crops, copies, and random changes to each batch."""

import re
from collections.abc import Callable, Sequence

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from bcibench.data.channels import is_electrode
from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.models.base import Share
from bcibench.preprocessing.examples import Crops, Examples
from bcibench.settings import Settings

Perturbation = Callable[[np.ndarray, np.ndarray, np.random.Generator], None]
"""Changes a batch x (examples, channels, samples) and its labels in place."""


class Augmentation(Settings):
    """Crops apply to every trial; all else only to training."""

    crops: PositiveInt = 1
    """Crops of each trial, spread evenly over dataset.window."""
    crop_seconds: PositiveFloat | None = None
    """Length of a crop; null for the whole window."""
    vote: bool = True
    """Average a trial's crops into one prediction; false scores each, and decodes one crop live."""
    copies: NonNegativeInt = 0
    """Extra copies of each training trial of dataset.target."""
    mirror: Share = 0
    """Chance of swapping the hemispheres, and with them the classes named left and right."""
    shift: NonNegativeFloat = 0
    """Largest random shift in time, in seconds; the edge value fills the gap."""
    gain: Share = 0
    """Each example is multiplied by a random factor within 1 ± gain."""
    noise: NonNegativeFloat = 0
    """White noise, as a share of the example's standard deviation."""
    channel_dropout: Share = 0
    """Chance of zeroing each channel."""
    recombine: PositiveInt = 1
    """Cut examples into so many pieces in time, and exchange pieces within a class."""

    def unused_options(self) -> dict[str, str]:
        return {"vote": "there is one crop; raise augmentation.crops"} if self.crops == 1 else {}

    def pieces(self, layout: Layout, slices: int) -> Crops:
        """Where the model's inputs lie within a trial."""
        total = layout.n_samples
        if slices > 1:
            if self.crop_seconds or total // slices < 2:
                cause = (
                    "cannot be combined with crops" if self.crop_seconds else "leaves under 2 samples each"
                )
                raise InputError(f"dataset.slices={slices} {cause}. Change one of them.")
            return Crops(tuple(i * (total // slices) for i in range(slices)), total // slices)
        length = round(self.crop_seconds * layout.sfreq) if self.crop_seconds else total
        if not 2 <= length <= total - self.crops + 1:
            raise InputError(
                f"augmentation: {self.crops} different crops of {length} samples do not fit a trial "
                f"of {total}. Shorten augmentation.crop_seconds or widen dataset.window."
            )
        starts = np.linspace(0, total - length, self.crops) if self.crops > 1 else [(total - length) / 2]
        return Crops(tuple(round(start) for start in starts), length, self.vote and self.crops > 1)

    def oversample(self, examples: Examples, target: int | None) -> Examples:
        if not self.copies:
            return examples
        if target is None:
            raise InputError("augmentation.copies repeats one class. Name it with dataset.target.")
        extra = np.tile(np.flatnonzero(examples.labels == target), self.copies)
        return examples.subset(np.r_[np.arange(len(examples)), extra])

    def perturbation(self, layout: Layout, classes: Sequence[str]) -> Perturbation | None:
        """None if batches stay as they are."""
        random = (self.mirror, self.shift, self.gain, self.noise, self.channel_dropout)
        if not any(random) and self.recombine == 1:
            return None
        opposite = _mirrored(layout, classes) if self.mirror else None
        reach = min(round(self.shift * layout.sfreq), layout.n_samples - 1)

        def perturb(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> None:
            if opposite:
                chosen = np.flatnonzero(rng.random(len(x)) < self.mirror)
                x[chosen], y[chosen] = x[np.ix_(chosen, opposite[0])], opposite[1][y[chosen]]
            for piece in np.array_split(x, self.recombine, axis=2)[1:]:
                for label in np.unique(y):
                    rows = np.flatnonzero(y == label)
                    piece[rows] = piece[rng.permutation(rows)]
            if reach:
                for example, by in zip(x, rng.integers(-reach, reach + 1, len(x)), strict=True):
                    _shift(example, by)
            if self.gain:
                x *= rng.uniform(1 - self.gain, 1 + self.gain, (len(x), 1, 1)).astype(x.dtype)
            if self.noise:
                level = self.noise * x.std(axis=(1, 2), keepdims=True)
                x += level * rng.standard_normal(x.shape, np.float32)
            if self.channel_dropout:
                x[rng.random(x.shape[:2]) < self.channel_dropout] = 0

        return perturb


def _shift(example: np.ndarray, by: int) -> None:
    view = example if by > 0 else example[:, ::-1]
    if by := abs(by):
        view[:, by:] = view[:, :-by].copy()
        view[:, :by] = view[:, by : by + 1]


def _mirrored(layout: Layout, classes: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """For each channel and each class, the index of its mirror image.

    An electrode whose partner is absent stays where it is.
    """
    if unknown := [name for name in layout.channels if not is_electrode(name.partition("@")[0])]:
        raise InputError(
            f"augmentation.mirror needs 10-05 electrodes, and the model's input has {listing(unknown, 3)}. "
            "Name the channels, drop the step that mixes them, or set augmentation.mirror=0."
        )

    def other_side(number: re.Match[str]) -> str:
        return str(int(number[0]) + (1 if int(number[0]) % 2 else -1))

    def other_hand(side: re.Match[str]) -> str:
        return "right" if side[0] == "left" else "left"

    def indices(names: Sequence[str], partners: list[str]) -> np.ndarray:
        return np.array([names.index(p) if p in names else i for i, p in enumerate(partners)])

    lower = [name.lower() for name in classes]
    labels = indices(lower, [re.sub("left|right", other_hand, name) for name in lower])
    if any(re.search("left|right", name) and labels[i] == i for i, name in enumerate(lower)):
        raise InputError(
            f"augmentation.mirror: the classes {listing(classes)} do not pair left with right. "
            "Set augmentation.mirror=0."
        )
    split = [name.partition("@") for name in layout.channels]
    partners = [re.sub(r"\d+", other_side, name) + at + band for name, at, band in split]
    return indices(layout.channels, partners), labels
