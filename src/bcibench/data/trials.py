"""`Trials`: all the trials of a dataset as one array, with a table that has a row for each.

`load_trials` in loading.py makes them. An evaluation protocol divides the table's rows into training and test
trials, and models are trained on the array.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bcibench.data.identifiers import sort_identifiers
from bcibench.layout import Layout


@dataclass(frozen=True)
class Trials:
    """Equally long windows of EEG, each with its class and its place in the recordings.

    Row `i` of `table` describes `data[i]`, and `len(trials)` is their number. The signal steps of the
    preprocessing, such as filters, have been applied. The steps that are fitted to training trials, such
    as z-scoring, have not.

    Examples
    --------
    >>> is_anns = (trials.table["subject"] == "ann").to_numpy()
    >>> x, y = trials.data[is_anns], trials.labels[is_anns]
    """

    data: np.ndarray
    """The signals: float32 of shape (trials, channels, samples). If they come from the cache, the array is
    read-only and memory-mapped, so it is read from disk as it is needed."""
    table: pd.DataFrame
    """A row for each trial. `subject`, `session` and `run` name its recording, `onset` is the time of its
    cue in seconds, and `label` is the name of its class. Four more columns serve to keep test data out of
    training: `recording` is a hash of the whole recording, `start` and `stop` are the seconds of it that the
    trial covers (or the whole of a file that is all of one class), and `digest` is a hash of the trial's
    samples. Where several datasets are combined, a column `dataset` says which one the trial is from."""
    classes: tuple[str, ...]
    """The names of the classes, in the order in which `labels` numbers them."""
    layout: Layout
    """The channels, channel types, sampling rate and number of samples of `data`."""
    source: Layout
    """The channels and sampling rate that were taken from the recordings, before any preprocessing."""
    fingerprint: str = ""
    """A hash of `data`, `table` and `layout`, which tells whether two evaluations had the same trials. It may
    be empty for trials that did not come from the cache."""
    dropped: dict[str, int] = field(default_factory=dict)
    """How many trials were left out, by reason, such as 'window outside the recording'."""
    warnings: tuple[str, ...] = ()
    """Messages for the user about the recordings and the trials."""
    amplitude: float = 0
    """The typical amplitude of the recordings' EEG before any preprocessing, in volts; 0 if not known."""
    baseline: list[float] | None = None
    """If the trials came as baseline-corrected Epochs: that baseline's start and end in seconds."""

    def __len__(self) -> int:
        return len(self.table)

    @property
    def labels(self) -> np.ndarray:
        """The class of each trial as an index into `classes`: integers of shape (trials,)."""
        return pd.Index(self.classes).get_indexer(self.table["label"])

    @property
    def sessions(self) -> np.ndarray:
        """A number for each trial, of shape (trials,), that is equal for the same subject and session."""
        return self.table.groupby(["subject", "session"], sort=False).ngroup().to_numpy()

    def subjects(self, indices: np.ndarray | slice = slice(None)) -> list[str]:
        """List the subjects that some trials come from.

        Parameters
        ----------
        indices : array of int, or slice
            The row numbers of the trials, such as a fold's `test`. By default, all trials.

        Returns
        -------
        list of str
            Each subject once, sorted with '2' before '10'.
        """
        return sort_identifiers(self.table["subject"].iloc[indices])

    def changed(self, **values: Any) -> Self:
        """Return a copy in which some fields have other values."""
        return replace(self, **values)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle a memory-mapped array as its file's name, so that worker processes share one copy."""
        state = dict(self.__dict__)
        # A slice of a mapped array has that array as its `base`. It is pickled by value, since the file's
        # name would bring back the whole array.
        if isinstance(self.data, np.memmap) and not isinstance(self.data.base, np.ndarray):
            state["data"] = self.data.filename
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Map the array again if it was pickled as a file's name."""
        if not isinstance(state["data"], np.ndarray):
            state["data"] = np.load(state["data"], mmap_mode="r")
        self.__dict__.update(state)
