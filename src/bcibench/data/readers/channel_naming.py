"""Give a recording's channels their final names and types.

Files, live streams and data passed in Python go through `name_channels`, so an electrode has the same name in
all of them. MOABB's datasets do not: they keep MOABB's spelling.
"""

from collections import Counter
from collections.abc import Mapping

from bcibench.data.channels import (
    find_channels,
    guess_channel_type,
    is_electrode,
    make_channel_key,
    standardise_names,
    strip_common_reference,
)
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Recording
from bcibench.errors import InputError, listing
from bcibench.layout import INTRACRANIAL_TYPES


def name_channels(recording: Recording, options: ReadOptions) -> Recording:
    """Apply the options `channel_names` and `channel_types`, and spell electrodes the standard way.

    The user's names are applied first. Then a reference that all electrodes share is cut from the names
    ('C3-A1' becomes C3), and the spelling is made standard ('EEG FP1' becomes Fp1). The user's types come
    last, so they refer to the new names. Intracranial contacts keep their names, since T5 there is the fifth
    contact of an electrode called T.
    """
    names = list(recording.channels)
    types = list(recording.types)
    user_names = _assign_user_names(recording, options)
    for row, name in user_names.items():
        names[row] = name

    given_names = list(names)
    bare_names = strip_common_reference(names)
    for row, bare_name in enumerate(bare_names):
        is_renamed = row in user_names or bare_name != names[row]
        if is_renamed and types[row] == "eeg":
            types[row] = guess_channel_type(bare_name)  # the name may show that the channel is, say, EOG
    if len(set(bare_names)) == len(bare_names):  # otherwise only the reference tells two channels apart
        names = bare_names
    names = standardise_names(names)
    for row, channel_type in enumerate(types):
        if channel_type in INTRACRANIAL_TYPES:
            names[row] = given_names[row]

    duplicates = [name for name, count in Counter(names).items() if count > 1]
    if duplicates:
        raise InputError(
            f"{recording.origin} has two channels named {listing(duplicates)}. "
            "Rename them with channel_names."
        )
    bad_channels = [
        names[row] for row, name in enumerate(recording.channels) if name in recording.bad_channels
    ]
    named = recording.changed(channels=tuple(names), types=tuple(types), bad_channels=tuple(bad_channels))
    return set_channel_types(named, options.channel_types)


def set_channel_types(recording: Recording, channel_types: Mapping[str, str]) -> Recording:
    """Apply the option `channel_types`, a map from a channel's name to its type."""
    rows = find_channels(list(channel_types), recording.channels, f"channel_types: {recording.origin}")
    types = list(recording.types)
    for row, channel_type in zip(rows, channel_types.values(), strict=True):
        types[row] = channel_type
    typed_names = [recording.channels[row] for row in rows]
    doubted = [name for name in recording.doubted if name not in typed_names]
    return recording.changed(types=tuple(types), doubted=tuple(doubted))


def _assign_user_names(recording: Recording, options: ReadOptions) -> dict[int, str]:
    """Return the user's new names, from the option `channel_names`, by their row in the signal.

    The option is a map from old names to new, a list for the EEG channels, or a list for all channels.
    """
    user_names = options.channel_names
    if not user_names:
        return {}
    file_names = list(recording.channels)
    if isinstance(user_names, dict):
        rows = find_channels(list(user_names), file_names, f"channel_names: {recording.origin}")
        return dict(zip(rows, user_names.values(), strict=True))

    eeg_rows = recording.layout.rows("eeg")
    if len(user_names) == len(eeg_rows):
        rows = eeg_rows
    elif len(user_names) == len(file_names):
        rows = list(range(len(file_names)))
    else:
        raise InputError(
            f"channel_names has {len(user_names)} names, but {recording.origin} has {len(eeg_rows)} EEG "
            f"channels of {len(file_names)}: {listing(file_names)}. Name the EEG channels, or all."
        )
    names_by_row = dict(zip(rows, user_names, strict=True))
    for row, name in names_by_row.items():
        # A list that turns one electrode into another is most likely in the wrong order.
        if _are_different_electrodes(name, file_names[row]):
            raise InputError(
                f"channel_names calls channel {row + 1} {name}, but {recording.origin} calls it "
                f"{file_names[row]}. "
                "Leave channel_names out; or if the file is wrong, give a map, as in "
                f"{{{file_names[row]}: {name}}}."
            )
    return names_by_row


def _are_different_electrodes(first: str, second: str) -> bool:
    return (
        is_electrode(first) and is_electrode(second) and make_channel_key(first) != make_channel_key(second)
    )
