"""`Layout`, the description of an array of EEG: its channels, its sampling rate and its length.

Inside bcibench, signals are passed around as plain arrays, and a Layout goes with them to say what their
axes mean. It holds no signal itself.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

INTRACRANIAL_TYPES = ("ecog", "seeg", "dbs")
"""MNE's types for electrodes on the cortex, within the brain, and for deep brain stimulation."""


@dataclass(frozen=True)
class Layout:
    """The channels, sampling rate and length of an array of EEG.

    It describes trials of shape (trials, channels, samples), or a continuous signal of shape (channels,
    samples). Every preprocessing step and every model receives the Layout of its input. A step that
    changes the channels, the rate or the length says so by returning another Layout from its method
    `output(layout)`. A Layout cannot be modified: `changed` and `renamed` return copies.

    Attributes
    ----------
    channels : tuple of str
        The name of each channel, in the array's order. After some steps these are no longer electrodes:
        a filter bank gives names such as "C3@8-12", and CSP gives "CSP1".
    types : tuple of str
        MNE's type of each channel, such as "eeg", "eog" or "stim".
    sfreq : float
        The sampling rate in Hz. After an STFT it is the number of frames per second.
    n_samples : int
        The length of each trial in samples. It is 0 for a continuous signal, which has no fixed length.
    n_frequencies : int
        1, except after an STFT. Then each electrode has this many consecutive channels, one per
        frequency, so trials can be reshaped to (trials, electrodes, n_frequencies, n_samples).
    n_channels : int
        The number of channels.

    Examples
    --------
    >>> layout = bcibench.Layout(("C3", "C4", "EOG"), ("eeg", "eeg", "eog"), sfreq=250, n_samples=750)
    >>> layout.rows("eeg")
    [0, 1]
    >>> layout.changed(sfreq=125, n_samples=375).n_samples
    375
    """

    channels: tuple[str, ...]
    types: tuple[str, ...]
    sfreq: float
    n_samples: int = 0
    n_frequencies: int = 1

    @property
    def n_channels(self) -> int:
        return len(self.channels)

    def changed(self, **values: Any) -> Self:
        """Make a copy with some attributes replaced.

        Parameters
        ----------
        **values
            The attributes to replace. If the number of channels changes, give both `channels` and `types`.

        Returns
        -------
        Layout

        Examples
        --------
        >>> layout.changed(sfreq=layout.sfreq / 2, n_samples=layout.n_samples // 2)
        """
        return replace(self, **values)

    def renamed(self, channels: list[str], **values: Any) -> Self:
        """Make a copy with new channels in place of the old: signals computed from them, as by CSP.

        Parameters
        ----------
        channels : list of str
            The names of the computed signals, of which there may be any number. All get the type "eeg".
        **values
            Other attributes to replace, such as `n_samples`.

        Returns
        -------
        Layout

        Examples
        --------
        >>> layout.renamed(["C3-C4"]).types
        ('eeg',)
        """
        return replace(self, channels=tuple(channels), types=("eeg",) * len(channels), **values)

    def rows(self, kind: str) -> list[int]:
        """Find the channels of one type.

        Parameters
        ----------
        kind : str
            One of MNE's channel types, such as "eeg". If no channel is scalp EEG, "eeg" finds the channels
            that are decoded in its place: the intracranial ones ("ecog", "seeg" and "dbs"), or else those of
            current source density ("csd").

        Returns
        -------
        list of int
            Their indices on the array's axis of channels. It is empty if there are none.

        Examples
        --------
        >>> eeg = trials[:, layout.rows("eeg")]
        """
        wanted_types: tuple[str, ...] = (kind,)
        if kind == "eeg" and "eeg" not in self.types:
            wanted_types = ("csd",) if set(self.types).isdisjoint(INTRACRANIAL_TYPES) else INTRACRANIAL_TYPES
        return [row for row, channel_type in enumerate(self.types) if channel_type in wanted_types]

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> Self:
        """Rebuild a Layout from its fields as they were read from JSON, where tuples have become lists."""
        fields = {**values, "channels": tuple(values["channels"]), "types": tuple(values["types"])}
        return cls(**fields)
