"""Choosing the channels of a recording from which a dataset's trials are cut."""

from collections.abc import Sequence

from bcibench.data import cleaning
from bcibench.data.channels import find_channels, make_channel_key, select_in_region, strip_common_reference
from bcibench.data.datasets.base import Dataset
from bcibench.data.quality import find_channels_without_values
from bcibench.data.recording import Recording
from bcibench.errors import InputError, listing
from bcibench.preprocessing.steps import SignalStep


def pick_channels(
    dataset: Dataset, recording: Recording, with_eog: bool = False, steps: Sequence[SignalStep] = ()
) -> Recording:
    """Reduce a recording to the channels that the dataset's options ask for.

    Those are the channels in `dataset.channels`, or else all EEG channels. If `dataset.region` is set, only
    those in that region stay. `with_eog` adds the EOG channels, for a preprocessing step that needs them.
    Last, the channels in `dataset.exclude_channels` are removed. The signal `steps` may add reference
    electrodes, and mark bad ones (cleaning.py).
    """
    cleaning.check_named_channels(recording, steps)
    recording = cleaning.mark_bad_channels(recording, steps)
    picked = cleaning.add_reference_channels(_apply_options(dataset, recording, with_eog), recording, steps)
    _check_channels_have_values(picked)
    return picked


def pick_channels_as_read(dataset: Dataset, recording: Recording) -> Recording:
    """Pick the channels as if there were no preprocessing, and accept any that has only missing values."""
    return _apply_options(dataset, recording, with_eog=False)


def _apply_options(dataset: Dataset, recording: Recording, with_eog: bool) -> Recording:
    """Apply the dataset's options `channels`, `region` and `exclude_channels`."""
    requested_names = list(dataset.channels or recording.named("eeg"))
    rows = find_channels(requested_names, recording.channels, f"dataset.channels: {recording.origin}")
    if dataset.region:
        names_in_region = select_in_region([recording.channels[row] for row in rows], dataset.region)
        if not names_in_region:
            raise InputError(
                f"dataset.region={dataset.region}: {recording.origin} has no 10-05 electrode there. "
                "Name its channels with channel_names, or set dataset.region=null."
            )
        rows = [row for row in rows if recording.channels[row] in names_in_region]
    if with_eog:
        rows += [row for row in recording.layout.rows("eog") if row not in rows]

    # Channels are compared by their keys, which ignore differences in spelling such as 'C3' and 'c3.'.
    present_keys = {make_channel_key(name) for name in recording.channels}
    excluded_keys = {make_channel_key(name) for name in dataset.exclude_channels}
    if excluded_keys.isdisjoint(present_keys):
        # The user may have copied a name such as 'C3-Pz' from the file, which the reader shortened to 'C3'.
        # `fewest=1` removes the reference even if only one name has it.
        bare_names = strip_common_reference(dataset.exclude_channels, fewest=1)
        excluded_keys = {make_channel_key(name) for name in bare_names}
    names = [recording.channels[row] for row in rows]
    picked = recording.pick([name for name in names if make_channel_key(name) not in excluded_keys])

    if not picked.channels:
        raise InputError(
            f"{recording.origin} has no EEG channel left; it holds {', '.join(recording.channels)}. "
            "Name the EEG with dataset.channel_types or dataset.channels."
        )
    unknown_keys = sorted(excluded_keys - present_keys)
    return picked.warned(*(f"exclude_channels: it has no '{key}'." for key in unknown_keys))


def _check_channels_have_values(recording: Recording) -> None:
    """Raise if a channel holds nothing but missing values, since no trial could then be cut."""
    names = find_channels_without_values(recording)
    if names:
        subject = f"channel {names[0]} holds" if len(names) == 1 else f"channels {listing(names)} hold"
        raise InputError(
            f"{recording.origin}: {subject} only missing values (NaN). "
            f"Add 'dataset.exclude_channels=[{','.join(names)}]'."
        )
