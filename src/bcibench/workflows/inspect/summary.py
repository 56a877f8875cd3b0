"""The keys of the result.json that `bcibench inspect` writes, and what each means.

Which keys are present depends on whether a single recording, a folder of recordings or a dataset was
inspected. Users' scripts read the keys, so a key may be added here but never renamed or removed.
"""

from typing import NotRequired, TypedDict


class InspectSummary(TypedDict):
    """What `inspect` found out. For a folder, what is said of the signal is about one of its recordings."""

    sfreq: float
    """The sampling rate, in Hz."""
    channels: tuple[str, ...]
    """The names of the EEG channels."""
    n_samples: int
    """The length in samples of the recording or, for a dataset, of one trial."""
    events: dict[str, int]
    """How often each event occurs, in all files of a folder. For a dataset: the trials of each class."""
    hum: int | None
    """The mains frequency in Hz, if the signal has hum at it."""
    warnings: list[str]
    """The problems that were found."""
    command: NotRequired[str]
    """A `bcibench run` command to start with. It is absent for data that was passed as a Python object."""

    other_channels: NotRequired[dict[str, str]]
    """For a recording or a folder: the type of each channel that is not EEG."""
    seconds: NotRequired[float]
    """For a recording or a folder: the length of the recording."""

    n_files: NotRequired[int]
    """For a folder: the number of recordings that could be read, without duplicates."""
    subjects: NotRequired[list[str]]
    """For a folder: the subjects whose recordings it holds."""
    pattern: NotRequired[str | None]
    """For a folder: the pattern of its recordings' paths; None if it is laid out by the BIDS standard."""

    n_trials: NotRequired[int]
    """For a dataset: the number of trials."""
    trials: NotRequired[dict[str, dict[str, int]]]
    """For a dataset: by subject, the number of trials of each class."""
    dropped: NotRequired[dict[str, int]]
    """For a dataset: how many trials could not be used, by reason."""
    synthetic: NotRequired[bool]
    """For a dataset: whether it is simulated."""
