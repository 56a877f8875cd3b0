"""The options `augmentation.*`: making more varied training examples from the same trials.

An *example* is one input of the model: a whole trial, or a crop (a shorter stretch) of one. There are three
kinds of augmentation. Cropping cuts each trial into several examples. Oversampling repeats the examples of
one class. Perturbation changes every training batch at random, and so is only for networks. All three happen
after the trials have been split into training and test trials, so that nothing made from a test trial is ever
trained on.

The `augmentation=` choices in conf/augmentation/ are sets of these options. `Share` is a number from 0 to
below 1. `Crops` and `Examples` are defined in preprocessing/crops.py.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pydantic import (
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_serializer,
    field_validator,
)

from bcibench.data.channels import is_electrode
from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.models.base import Share
from bcibench.preprocessing.crops import Crops, Examples
from bcibench.settings import Settings
from bcibench.training.own_parts import OwnPart, describe_part, refuse_description

Perturbation = Callable[[np.ndarray, np.ndarray, np.random.Generator], None]
"""A function that changes a batch x (examples, channels, samples) and its labels (examples,) in place."""

_MIN_SAMPLES = 2  # in a crop or a slice


class Augmentation(Settings):
    """How to make more varied training examples: crops, extra copies, and random changes to each batch.

    Test trials are cropped like training trials. Everything else applies only to training.
    """

    crops: PositiveInt = 1
    """How many crops are cut from each trial. They are spread evenly over dataset.window."""
    crop_seconds: PositiveFloat | None = None
    """The length of a crop in seconds; null for the whole window."""
    vote: bool = True
    """Average the probabilities of a trial's crops into one prediction. If false, each crop is scored as a
    trial, and live decoding looks at one crop at a time."""
    copies: NonNegativeInt = 0
    """How many extra copies are made of each training trial of the class that dataset.target names."""
    mirror: Share = 0
    """The probability that an example's left and right electrodes are swapped, such as C3 and C4. Classes
    with left and right in their names are swapped with them."""
    shift: NonNegativeFloat = 0
    """The largest random shift in time, in seconds. The gap is filled with the value at the edge."""
    gain: Share = 0
    """Each example is multiplied by a random factor within 1 ± gain."""
    noise: NonNegativeFloat = 0
    """The standard deviation of added white noise, as a share of the example's standard deviation."""
    channel_dropout: Share = 0
    """The probability that a channel of an example is set to zero."""
    recombine: PositiveInt = 1
    """Cut the examples into this many pieces in time, and exchange pieces between a batch's examples of one
    class: segment recombination (Lotte 2015). With 1, nothing is exchanged."""
    transform: OwnPart | None = None
    """Your own `transform(x, y) -> (x, y)` or its class, such as one of braindecode's; in YAML, a `_target_`.
    It is given each training batch as tensors, after the changes above."""
    mixup: NonNegativeFloat = 0
    """Blend each example and its label with another of its batch, by a share that is drawn from
    Beta(mixup, mixup) (Zhang et al. 2018). 0.2 is usual, and 0 blends nothing."""

    @field_validator("transform", mode="before")
    @classmethod
    def _refuse_description(cls, value: Any) -> Any:
        return refuse_description(value)

    @field_serializer("transform")
    def _describe_transform(self, value: Any) -> Any:
        return describe_part(value)

    @property
    def replaces_batches(self) -> bool:
        """Whether `transform` or `mixup` is set. `transforms.py` carries those out."""
        return self.transform is not None or self.mixup > 0

    def unused_options(self) -> dict[str, str]:
        if self.crops == 1:
            return {"vote": "there is one crop; raise augmentation.crops"}
        return {}

    def pieces(self, layout: Layout, slices: int) -> Crops:
        """Work out which stretches of a trial become the model's inputs.

        Parameters
        ----------
        layout : Layout
            The sampling rate and length of a whole trial.
        slices : int
            The option `dataset.slices`. Above 1, the trial is cut into that many equal pieces without
            overlap, each of which is scored as a trial. Slices take the place of crops.

        Returns
        -------
        Crops
            The start of each stretch and their common length, in samples. A single crop lies in the middle.
        """
        trial_length = layout.n_samples
        if slices > 1:
            return self._cut_into_slices(trial_length, slices)
        crop_length = round(self.crop_seconds * layout.sfreq) if self.crop_seconds else trial_length
        longest_crop = trial_length - self.crops + 1  # with longer ones, two would start at the same sample
        if not _MIN_SAMPLES <= crop_length <= longest_crop:
            raise InputError(
                f"augmentation: {self.crops} different crops of {crop_length} samples do not fit a trial "
                f"of {trial_length}. Shorten augmentation.crop_seconds or widen dataset.window."
            )
        last_start = trial_length - crop_length
        if self.crops == 1:
            return Crops((round(last_start / 2),), crop_length, vote=False)
        starts = np.linspace(0, last_start, self.crops)
        return Crops(tuple(round(start) for start in starts), crop_length, self.vote)

    def _cut_into_slices(self, trial_length: int, slices: int) -> Crops:
        """Lay equal slices end to end from the trial's start. Samples left over at the end are not used."""
        if self.crop_seconds:
            raise InputError(
                f"dataset.slices={slices} cannot be combined with crops. Set dataset.slices=1 or "
                "augmentation.crop_seconds=null."
            )
        slice_length = trial_length // slices
        if slice_length < _MIN_SAMPLES:
            raise InputError(
                f"dataset.slices={slices} leaves under 2 samples in each slice. Lower it, or widen "
                "dataset.window."
            )
        return Crops(tuple(index * slice_length for index in range(slices)), slice_length)

    def oversample(self, examples: Examples, target: int | None) -> Examples:
        """Add `copies` extra copies of every example of one class.

        Parameters
        ----------
        examples : Examples
            The training examples.
        target : int or None
            The index of the class that `dataset.target` names. None is refused, unless `copies` is 0.

        Returns
        -------
        Examples
            The same examples, followed by the copies. Only indices are repeated, not the signal.
        """
        if not self.copies:
            return examples
        if target is None:
            raise InputError("augmentation.copies repeats one class. Name it with dataset.target.")
        extra_rows = np.tile(np.flatnonzero(examples.labels == target), self.copies)
        return examples.subset(np.r_[np.arange(len(examples)), extra_rows])

    def perturbation(self, layout: Layout, classes: Sequence[str]) -> Perturbation | None:
        """Make the function that changes each training batch at random.

        Parameters
        ----------
        layout : Layout
            The channels, sampling rate and length of the model's input.
        classes : sequence of str
            The names of the classes, in the order of their indices.

        Returns
        -------
        callable or None
            `perturb(x, labels, rng)` changes x (examples, channels, samples) and labels (examples,) in
            place. It is None if no option asks for a random change.

        Examples
        --------
        >>> perturb = Augmentation(noise=0.1).perturbation(layout, ["left", "right"])
        >>> perturb(x, labels, np.random.default_rng(0))
        """
        strengths = (self.mirror, self.shift, self.gain, self.noise, self.channel_dropout)
        if not any(strengths) and self.recombine == 1:
            return None
        if self.mirror:
            mirrored_channels = _find_mirrored_channels(layout.channels)
            mirrored_classes = _find_mirrored_classes(classes)
        max_shift = min(round(self.shift * layout.sfreq), layout.n_samples - 1)  # in samples

        def perturb(x: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> None:
            """Mirror, recombine, shift, scale, add noise and drop channels, in that order."""
            if self.mirror:
                rows = np.flatnonzero(rng.random(len(x)) < self.mirror)
                x[rows] = x[np.ix_(rows, mirrored_channels)]  # those examples, with their channels swapped
                labels[rows] = mirrored_classes[labels[rows]]
            # Each example keeps its first piece. The later pieces, which are views of x, are shuffled.
            for piece in np.array_split(x, self.recombine, axis=2)[1:]:
                for label in np.unique(labels):
                    rows = np.flatnonzero(labels == label)
                    piece[rows] = piece[rng.permutation(rows)]
            if max_shift:
                shifts = rng.integers(-max_shift, max_shift + 1, len(x))
                for example, shift in zip(x, shifts, strict=True):
                    _shift_in_time(example, shift)
            if self.gain:
                x *= rng.uniform(1 - self.gain, 1 + self.gain, (len(x), 1, 1)).astype(x.dtype)
            if self.noise:
                noise_level = self.noise * x.std(axis=(1, 2), keepdims=True)
                x += noise_level * rng.standard_normal(x.shape, np.float32)
            if self.channel_dropout:
                x[rng.random(x.shape[:2]) < self.channel_dropout] = 0

        return perturb


def _shift_in_time(example: np.ndarray, shift: int) -> None:
    """Move an example (channels, samples) later by `shift` samples, or earlier if that is negative.

    It is changed in place, and the gap is filled with the value at the edge.
    """
    # Moving a signal earlier is the same as moving its time-reversed view later.
    view = example if shift > 0 else example[:, ::-1]
    distance = abs(shift)
    if distance:
        view[:, distance:] = view[:, :-distance].copy()
        view[:, :distance] = view[:, distance : distance + 1]


def _find_mirrored_channels(channels: Sequence[str]) -> np.ndarray:
    """For each channel, the index of the channel at the same place over the other hemisphere.

    A channel on the midline, or whose partner was not recorded, gets its own index. After a filter bank a
    channel is named like "C3@6-12", and its partner is the same band of the other electrode.
    """
    non_electrodes = [name for name in channels if not is_electrode(name.partition("@")[0])]
    if non_electrodes:
        raise InputError(
            "augmentation.mirror needs 10-05 electrodes, and the model's input has "
            f"{listing(non_electrodes, limit=3)}. "
            "Name the channels, drop the step that mixes them, or set augmentation.mirror=0."
        )
    partners = []
    for name in channels:
        electrode, separator, band = name.partition("@")
        partners.append(re.sub(r"\d+", _mirror_electrode_number, electrode) + separator + band)
    return _index_partners(channels, partners)


def _mirror_electrode_number(match: re.Match[str]) -> str:
    """In the 10-05 system, an odd number is on the left and the next even number is its mirror image."""
    number = int(match[0])
    is_left = number % 2 == 1
    return str(number + 1 if is_left else number - 1)


def _find_mirrored_classes(classes: Sequence[str]) -> np.ndarray:
    """For each class, the index of the class whose name has "left" and "right" exchanged.

    A class with neither word, such as "rest", gets its own index. A "left" without its "right" is refused.
    """
    names = [name.lower() for name in classes]
    partners = [re.sub("left|right", _mirror_side, name) for name in names]
    indices = _index_partners(names, partners)
    for index, name in enumerate(names):
        if re.search("left|right", name) and indices[index] == index:
            raise InputError(
                f"augmentation.mirror: the classes {listing(classes)} do not pair left with right. "
                "Set augmentation.mirror=0."
            )
    return indices


def _mirror_side(match: re.Match[str]) -> str:
    return "right" if match[0] == "left" else "left"


def _index_partners(names: Sequence[str], partners: list[str]) -> np.ndarray:
    """For each name, where its partner stands in `names`; or its own index, if the partner is not there."""
    return np.array(
        [names.index(partner) if partner in names else index for index, partner in enumerate(partners)]
    )
