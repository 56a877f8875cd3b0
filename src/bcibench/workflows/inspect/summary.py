"""The keys of the result.json that `bcibench inspect` writes, and what each means.

Which keys are present depends on what was inspected: a single recording, a folder of recordings, or a
dataset. A dataset is one that `dataset=` chooses, with its classes and trials defined already;
`dataset=files` without any classes counts as a folder. result.json also has `format_version`, which is added
when it is written.

Users' scripts read the keys, so a key may be added here but never renamed or removed.
"""

from typing import NotRequired, TypedDict


class InspectSummary(TypedDict):
    """What `inspect` found out.

    For a folder, the rate, channels, length and hum are those of the first recording that has events, or of
    the very first if none has.
    """

    sfreq: float
    """The sampling rate, in Hz."""
    channels: tuple[str, ...]
    """The names of the EEG channels. For a dataset: those of all the channels that its trials have."""
    n_samples: int
    """The length in samples of the recording or, for a dataset, of one trial."""
    events: dict[str, int]
    """How often each event occurs, as in {"769": 72, "770": 72}. For a folder it is the sum over the files,
    and a file whose class comes from its name counts as one event. For a dataset: the trials of each
    class."""
    hum: int | None
    """The mains frequency, 50 or 60 Hz, if the signal has interference at it; otherwise None."""
    warnings: list[str]
    """The problems that were found."""
    command: NotRequired[str]
    """A `bcibench run` command to start with. It is absent for data that was passed as a Python object."""

    other_channels: NotRequired[dict[str, str]]
    """For a recording or a folder: the type of each channel that is not EEG, as in {"EOG1": "eog"}."""
    seconds: NotRequired[float]
    """For a recording or a folder: the length of the recording, in seconds."""

    n_files: NotRequired[int]
    """For a folder: the number of recordings in the proposed dataset that could be read."""
    subjects: NotRequired[list[str]]
    """For a folder: the subjects whose recordings it holds."""
    pattern: NotRequired[str | None]
    """For a folder: the pattern of its recordings' paths, such as "sub-{subject}/run{run}.edf"; None if it is
    laid out by the BIDS standard."""

    n_trials: NotRequired[int]
    """For a dataset: the number of trials."""
    trials: NotRequired[dict[str, dict[str, int]]]
    """For a dataset: each subject's trials by class, as in {"1": {"left": 21, "right": 24}}."""
    dropped: NotRequired[dict[str, int]]
    """For a dataset: how many trials could not be used, by reason."""
    synthetic: NotRequired[bool]
    """For a dataset: whether it is simulated."""
