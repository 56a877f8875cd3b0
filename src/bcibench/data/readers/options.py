"""The options for reading a file, and the limits on a file's size.

With `ReadOptions`, a user supplies what a file lacks or gets wrong. Every reader is given them. With
`dataset=files` they are options of the dataset, as in `dataset.sfreq=250`. The commands that read a file or a
live stream, such as `inspect`, take them directly, as in `sfreq=250`.
"""

import codecs
import re
from pathlib import Path
from typing import Literal

from pydantic import PositiveFloat, field_validator

from bcibench.data.units import ARBITRARY_UNIT, VOLTS_PER_UNIT, parse_voltage_unit
from bcibench.errors import InputError, listing
from bcibench.settings import Settings

# A recording is read into memory whole. These limits keep a huge file, or a damaged header, from filling it.
MAX_BYTES = 8 << 30  # 8 GB
MAX_TEXT_BYTES = 2 << 30  # 2 GB: parsing text takes several times its size in memory
MAX_CHANNELS = 2048
MAX_VALUES = 1_000_000_000  # channels times samples

ChannelType = Literal["eeg", "ecog", "seeg", "dbs", "csd", "eog", "ecg", "emg", "stim", "misc"]
Axis = Literal["trials", "channels", "samples"]


class ReadOptions(Settings):
    """How to read a file. Every option may be left out: give one when the file lacks a fact or is wrong."""

    sfreq: PositiveFloat | None = None
    """The sampling rate in Hz, if the file states none or a wrong one. It does not resample."""
    unit: str | None = None
    """The unit of the stored numbers: V, mV, uV, nV, or `arbitrary` if they are uncalibrated. With null, the
    file's unit is used, or uV if it states none."""
    channel_names: tuple[str, ...] | dict[str, str] | None = None
    """New names: a list for the EEG channels or for all channels, in order, or a map from old names to new.
    For a text file without a header row, list all its columns."""
    channel_types: dict[str, ChannelType] = {}
    """A map from a channel's name to its type: eeg, ecog, seeg, dbs, csd, eog, ecg, emg, stim or misc."""
    check_amplitude: bool = True
    """Refuse a recording whose amplitude is impossible for EEG, which usually means a wrong unit; false only
    warns."""
    use_timestamps: bool = True
    """Check the sampling rate against the time stamps. In text files, also find gaps by the columns of time
    stamps and sample numbers."""
    encoding: str | None = None
    """Text files: the character encoding, such as shift_jis, if it is not Unicode or Windows-1252."""
    time_column: str | None = None
    """Text files: the column of time stamps, if it is not recognised by its name."""
    marker_column: str | None = None
    """The column or channel to take events from, if it is empty or 0 except at events."""
    label_column: str | None = None
    """The column or channel to take events from, if it has a label at every sample. Each change of label is
    an event. For a file of MNE's Epochs, it may be a column of their metadata."""
    events_file: str | None = None
    """A file of events beside each recording: a table such as '{stem}_events.csv', MNE's -eve.fif, or a .mat
    header. {stem} stands for the recording's file name without its suffix. With null, a recording without
    events of its own takes those of a file that is named the usual way, such as NAME-eve.fif."""
    events_column: str | None = None
    """The column of `events_file`, or of a BIDS recording's events.tsv, that names each event. With null, the
    first column is used that has a usual name, such as trial_type or label, and whose values vary."""
    labels_file: str | None = None
    """BCI Competition files whose classes are hidden: the .mat file with each recording's true labels, such
    as '{stem}.mat'. They are in `classlabel`, or for MATLAB and NumPy files also `true_y` or `y_test`."""
    keep_bad: bool = False
    """Keep trials that the file marks as bad or rejected, or that reach the amplifier's limit."""
    eeg_stream: str | None = None
    """XDF files: the name of the EEG stream. With null, exactly one stream must have the type EEG."""
    marker_stream: str | None = None
    """XDF files: the name of the stream to take events from. With null, all marker and trigger streams are
    read, except those that `bcibench live` sent."""
    axes: tuple[Axis, Axis, Axis] | tuple[Axis, Axis] | None = None
    """MATLAB and NumPy files: the order of the signal's axes, such as [samples,channels,trials]. Three axes
    must be named, unless the file is a known toolbox's. Of two, the longer is by default the samples."""
    data_key: str | None = None
    """MATLAB and NumPy files: the variable that holds the signal (a.b for a field of a struct). With null, it
    is the only array with three axes, or if there is none, the largest with two."""
    label_key: str | None = None
    """MATLAB and NumPy files: the variable that holds the labels, or a trigger code for each sample. With
    null, the usual names are tried. It also names a state of BCI2000, or a column of FieldTrip's as in
    trialinfo.2."""
    tmin: float = 0
    """MATLAB and NumPy files that are already cut into trials: the time of each trial's first sample, in
    seconds from the cue."""

    @field_validator("unit")
    @classmethod
    def _check_unit_is_known(cls, value: str | None) -> str | None:
        if value not in (None, ARBITRARY_UNIT) and parse_voltage_unit(str(value)) is None:
            raise ValueError(f"should be one of {listing([*VOLTS_PER_UNIT, ARBITRARY_UNIT])}")
        return value

    @field_validator("encoding")
    @classmethod
    def _normalise_encoding(cls, value: str | None) -> str | None:
        """Replace an encoding's name by Python's own spelling of it, and refuse an unknown one."""
        if not value:
            return value
        try:
            return codecs.lookup(value).name
        except LookupError:
            raise ValueError("should be a code page such as cp1252 or shift_jis") from None

    @field_validator("axes")
    @classmethod
    def _check_axis_names(cls, value: tuple[str, ...] | None) -> tuple[str, ...] | None:
        """Refuse a list that repeats an axis, or lacks the channels or the samples."""
        if not value:
            return value
        has_repeats = len(set(value)) < len(value)
        if has_repeats or "channels" not in value or "samples" not in value:
            raise ValueError("should name trials, channels and samples once each, or channels and samples")
        return value

    @property
    def checks_amplitude(self) -> bool:
        """Whether the amplitude is really checked: in an arbitrary unit it cannot be."""
        return self.check_amplitude and self.unit != ARBITRARY_UNIT

    def scale(self, stated: float | None = None) -> float:
        """Return the factor that turns a file's stored numbers into volts.

        `stated` is that factor according to the file, if it gives one. The option `unit` overrides it, and
        without either the numbers are taken for microvolts. Numbers in an arbitrary unit are left unscaled.
        """
        if self.unit == ARBITRARY_UNIT:
            return 1.0
        volts_per_number = parse_voltage_unit(self.unit) if self.unit else stated
        return volts_per_number or VOLTS_PER_UNIT["uV"]


def name_as_dataset_options(message: str) -> str:
    """Turn a reader's advice such as `sfreq=250` into `dataset.sfreq=250`, which is what `run` takes."""
    option_names = "|".join(ReadOptions.model_fields)
    return re.sub(rf"(?<=[ '(])({option_names})=", r"dataset.\1=", message)


def locate_companion_file(path: Path, template: str) -> Path:
    """Turn a template such as '{stem}_events.csv' into a path, relative to the recording's folder.

    For run1.csv.gz, {stem} is 'run1.csv' if that names an existing file, and otherwise 'run1'.
    """

    def fill_in(stem: str) -> Path:
        return path.parent / Path(template.replace("{stem}", stem)).expanduser()

    companion = fill_in(path.stem)
    if path.suffix.lower() == ".gz" and not companion.exists():
        return fill_in(Path(path.stem).stem)
    return companion


def check_size(path: Path, n_channels: int, n_samples: float) -> None:
    """Refuse a signal with more channels or values than the limits allow."""
    if n_channels > MAX_CHANNELS or n_channels * n_samples > MAX_VALUES:
        raise InputError(
            f"{path} holds {n_channels:,} channels of {n_samples:,.0f} samples; the limits are "
            f"{MAX_CHANNELS:,} channels and {MAX_VALUES:,} values. Check its header, or split it."
        )
