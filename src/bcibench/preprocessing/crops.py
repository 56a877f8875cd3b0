"""The inputs that a model is given: whole trials, or shorter pieces of them, called crops.

An "example" is one such input with its class. Crops may overlap, so a copy of them all could be many times
as large as the trials. `Examples` therefore holds only where each one lies, and copies out a batch when it
is needed.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

# The size of a batch for prediction, as examples * channels * samples. That is 2 MB of float32, which is
# meant to stay in the processor's cache as it passes through a network.
_VALUES_PER_BATCH = 2**19
_MIN_BATCH_SIZE = 8
_MAX_BATCH_SIZE = 128


@dataclass(frozen=True)
class Crops:
    """Where the model's inputs lie within every trial: one or more pieces of equal length.

    They are set by the options `augmentation.crops` and `augmentation.crop_seconds`, or by the option
    `dataset.slices`, whose pieces do not overlap and are scored singly. Without those, the one crop is the
    whole trial.
    """

    starts: tuple[int, ...]
    """The first sample of each crop, counted from the start of the trial."""
    length: int
    """The number of samples in a crop."""
    vote: bool = False
    """Whether a trial's crops are averaged into one prediction. If not, each is scored like a trial."""

    @property
    def scored_per_trial(self) -> int:
        """How many predictions are scored for each trial."""
        return 1 if self.vote else len(self.starts)

    def combine(self, probabilities: np.ndarray) -> np.ndarray:
        """Average the class probabilities of each trial's crops if they vote, and else return them unchanged.

        `probabilities` has the shape (trials * crops, classes), with a trial's crops in consecutive rows.
        """
        n_classes = probabilities.shape[1]
        by_trial = probabilities.reshape(-1, len(self.starts), n_classes)
        if self.vote:
            return by_trial.mean(axis=1)
        return probabilities


@dataclass(frozen=True)
class Examples:
    """A list of a model's inputs and their classes, held as positions in an array of trials.

    Example i is `data[rows[i], :, starts[i] : starts[i] + length]`, and its class is `labels[i]`.
    """

    data: np.ndarray
    """(trials, channels, samples). It may hold trials that no example uses."""
    rows: np.ndarray
    """(examples,): the trial that each example lies in."""
    starts: np.ndarray
    """(examples,): the sample of its trial at which each example starts."""
    length: int
    """The number of samples in an example."""
    labels: np.ndarray
    """(examples,): the index of each example's class."""
    fields: np.ndarray | None = None
    """(examples, fields): the numbers that `training.batch_fields` adds to a batch, such as the subject's."""

    @classmethod
    def of(cls, data: np.ndarray, rows: np.ndarray, labels: np.ndarray, crops: Crops) -> Self:
        """Make an example of every crop of the trials `data[rows]`, whose classes are `labels`.

        The crops of one trial follow each other.
        """
        n_crops = len(crops.starts)
        return cls(
            data=np.asarray(data),
            rows=rows.repeat(n_crops),
            starts=np.tile(crops.starts, len(rows)),
            length=crops.length,
            labels=labels.repeat(n_crops),
        )

    @classmethod
    def whole(cls, data: np.ndarray, labels: np.ndarray) -> Self:
        """Make one example of each trial in `data`, at its full length."""
        whole_trial = Crops(starts=(0,), length=data.shape[2])
        return cls.of(data, np.arange(len(data)), labels, whole_trial)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, index: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Copy the examples at `index`, by default all, into an array (examples, channels, samples)."""
        if self.length == self.data.shape[2]:
            return self.data.take(self.rows[index], axis=0)
        # Every possible crop, as a view of shape (trials, channels, starts, length) that copies nothing.
        all_crops = np.lib.stride_tricks.sliding_window_view(self.data, self.length, axis=2)
        # The two index arrays are paired, and NumPy puts their axis first: (examples, channels, length).
        return np.ascontiguousarray(all_crops[self.rows[index], :, self.starts[index]])

    def subset(self, index: np.ndarray) -> Self:
        """Select the examples at `index`, without copying their data."""
        fields = None if self.fields is None else self.fields[index]
        return replace(
            self, rows=self.rows[index], starts=self.starts[index], labels=self.labels[index], fields=fields
        )

    def joined(self, other: Self) -> Self:
        """Return these examples followed by those of `other`.

        If the two arrays `data` may share memory, they are taken to be the same array, and only the positions
        are joined. Otherwise the examples are copied into a new array.
        """
        labels = np.r_[self.labels, other.labels]
        fields = None if self.fields is None else np.r_[self.fields, other.fields]
        if not np.may_share_memory(self.data, other.data):
            return replace(self.whole(np.concatenate([self.take(), other.take()]), labels), fields=fields)
        rows = np.r_[self.rows, other.rows]
        starts = np.r_[self.starts, other.starts]
        return replace(self, rows=rows, starts=starts, labels=labels, fields=fields)

    def chunks(self) -> list[slice]:
        """Divide the examples into batches for prediction. Each is a Python slice to pass to `take`."""
        values_per_example = self.data.shape[1] * self.length
        batch_size = int(np.clip(_VALUES_PER_BATCH // values_per_example, _MIN_BATCH_SIZE, _MAX_BATCH_SIZE))
        return [slice(start, start + batch_size) for start in range(0, len(self), batch_size)]
