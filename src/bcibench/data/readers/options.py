"""What a user can say about a file that it lacks or gets wrong, and the limits on its size."""

import codecs
from pathlib import Path
from typing import Literal

from pydantic import PositiveFloat, field_validator

from bcibench.data.quality import ARBITRARY_UNIT, UNITS, unit_scale
from bcibench.errors import InputError, listing
from bcibench.settings import Settings

MAX_BYTES = 8 << 30
MAX_TEXT_BYTES = 2 << 30
MAX_CHANNELS = 2048
MAX_VALUES = 1_000_000_000

ChannelType = Literal["eeg", "eog", "ecg", "emg", "stim", "misc"]
Axis = Literal["trials", "channels", "samples"]


class ReadOptions(Settings):
    """How to read a file. All are optional."""

    sfreq: PositiveFloat | None = None
    """Sampling rate in Hz, where the file lacks it or is wrong."""
    unit: str | None = None
    """The numbers' unit: V, mV, uV, nV, or `arbitrary` if uncalibrated; null for the file's, or uV."""
    channel_names: tuple[str, ...] | dict[str, str] | None = None
    """Names for the EEG channels or for all columns, in order; or a map from old to new."""
    channel_types: dict[str, ChannelType] = {}
    """Types by channel name: eeg, eog, ecg, emg, stim or misc."""
    check_amplitude: bool = True
    """Refuse a recording whose amplitude cannot be EEG's."""
    use_timestamps: bool = True
    """Text: check the rate, and find gaps, by the time and counter columns."""
    encoding: str | None = None
    """Text: the code page, if the file is not Unicode or Windows-1252."""
    time_column: str | None = None
    """Text: the column of time stamps, if its name does not give it away."""
    marker_column: str | None = None
    """A column or channel that is empty or 0 except at events."""
    label_column: str | None = None
    """A column or channel with a label at every sample; each change is an event."""
    events_file: str | None = None
    """Events beside each recording: a table such as '{stem}_events.csv', MNE's -eve.fif, or a .mat header."""
    events_column: str | None = None
    """The column of that table which says what each event is; null for the first usual one that varies."""
    labels_file: str | None = None
    """Competition GDF: the .mat file with each recording's `classlabel`, such as '{stem}.mat'."""
    keep_bad: bool = False
    """Keep trials that the file marks as bad or rejected, or that reach the amplifier's limit."""
    eeg_stream: str | None = None
    """XDF: the name of the EEG stream, if there are several."""
    marker_stream: str | None = None
    """XDF: the name of the stream of events, if there are several."""
    axes: tuple[Axis, Axis, Axis] | tuple[Axis, Axis] | None = None
    """Arrays: the order of the axes, such as [samples,channels,trials]. Of two, the longer is time."""
    data_key: str | None = None
    """Arrays: the signal's name (a.b inside a struct); null takes the only 3-D one, or else the largest."""
    label_key: str | None = None
    """Arrays: the name of the labels, or of a trigger per sample; null tries the usual ones."""
    tmin: float = 0
    """Ready-cut .mat and .npz: the time of each trial's first sample, in seconds from the cue."""

    @field_validator("unit")
    @classmethod
    def _voltage(cls, value: str | None) -> str | None:
        if value not in (None, ARBITRARY_UNIT) and unit_scale(str(value)) is None:
            raise ValueError(f"should be one of {listing([*UNITS, ARBITRARY_UNIT])}")
        return value

    @field_validator("encoding")
    @classmethod
    def _codec(cls, value: str | None) -> str | None:
        try:
            return value and codecs.lookup(value).name
        except LookupError:
            raise ValueError("should be a code page such as cp1252 or shift_jis") from None

    @field_validator("axes")
    @classmethod
    def _each_axis(cls, value: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if value and (len(set(value)) < len(value) or not {"channels", "samples"} <= set(value)):
            raise ValueError("should name trials, channels and samples once each, or channels and samples")
        return value

    @property
    def checks_amplitude(self) -> bool:
        return self.check_amplitude and self.unit != ARBITRARY_UNIT

    def scale(self, stated: float | None = None) -> float:
        """Volts per stored number, given what the file states."""
        if self.unit == ARBITRARY_UNIT:
            return 1.0
        return (unit_scale(self.unit) if self.unit else stated) or UNITS["uV"]


def beside(path: Path, template: str) -> Path:
    """The companion of `path` that a template with {stem} names."""
    stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    found, with_suffix = (
        path.parent / Path(template.replace("{stem}", name)).expanduser() for name in (stem, path.stem)
    )
    return with_suffix if with_suffix.exists() else found


def check_size(path: Path, n_channels: int, n_samples: float) -> None:
    if n_channels > MAX_CHANNELS or n_channels * n_samples > MAX_VALUES:
        raise InputError(
            f"{path} holds {n_channels:,} channels of {n_samples:,.0f} samples; the limits are "
            f"{MAX_CHANNELS:,} channels and {MAX_VALUES:,} values. Check its header, or split it."
        )
